"""Identifiers for runs and jobs."""

import os
import time

ID_LENGTH = 24


def new_ids(count: int, after: str = "") -> list[str]:
    """Ids that sort by the time they were made, and within one call by position.

    They sort after all those of the call that made `after`, even if that host's clock is ahead.
    """
    now = time.time_ns() // 1000
    if after:
        now = max(now, (int(after, 16) >> 44) + 1)
    first = now << 44 | int.from_bytes(os.urandom(5))
    return [f"{number:024x}" for number in range(first, first + count)]


def new_id() -> str:
    return new_ids(1)[0]


def id_made_of(moment: float, seed: str) -> str:
    """A job id from a time and a short id. Every process derives the same one."""
    return f"{int(moment * 1e6) << 44 | int(seed, 16) % 2**40:024x}"


def short_id() -> str:
    return os.urandom(8).hex()


def time_of(job_id: str) -> float:
    """When an id was made."""
    return (int(job_id, 16) >> 44) / 1e6


def first_id_at(job_id: str) -> str:
    """The lowest id that was made in the same microsecond."""
    return f"{int(job_id, 16) >> 44 << 44:024x}"
