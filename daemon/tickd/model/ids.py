"""Identifiers for runs and jobs."""

import os
import time

ID_LENGTH = 24
UNDELAYED = "_" * 13 + "8" + "_" * 9 + "1"
"""What `undelayed` gives, as a pattern for SQL's LIKE. No id of an earlier release has that 8."""


def new_ids(count: int, after: str = "") -> list[str]:
    """Ids that sort by the time they were made, and within one call by position.

    They sort after all those of the call that made `after`, even if that host's clock is ahead.
    """
    now = time.time_ns() // 1000
    if after:
        now = max(now, (int(after, 16) >> 44) + 1)
    first = now << 44 | 8 << 40 | int.from_bytes(os.urandom(5)) >> 5 << 4
    return [f"{number:024x}" for number in range(first, first + 16 * count, 16)]


def undelayed(job_id: str) -> str:
    """Mark a new id as that of a job without a delay. Its place in the order stays.

    Such a job can then be told from a delayed one after the clock has been set back.
    """
    return job_id and job_id[:-1] + "1"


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
