"""Jobs and times as the scripts have them. lua/jobs.lua describes the format."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import msgspec

from tickd.model.job import Claim, Failure, NewJob, Outcome
from tickd.stores.redis.client import Argument

_PAGE = 1000


def millis(seconds: float) -> int:
    return math.ceil(seconds * 1000)


def pack_job(job: NewJob) -> bytes:
    return f"{job.id}\n0\n0 0 0\n{job.unique}\n{job.gate}\n{job.width}\n".encode() + job.payload


def unpack_claim(held: bytes) -> Claim:
    """The stored job counts the attempts before this one."""
    queue, _, job_id, attempts, counters, _, _, _, payload = held.split(b"\n", 8)
    spent, crashes, bounces = map(int, counters.split())
    return Claim(
        job_id.decode(), queue.decode(), payload, int(attempts) + 1, spent, crashes, bounces
    )


def unpack_failure(held: bytes, why: bytes) -> Failure:
    queue, failed_at, job_id, attempts, *_, payload = held.split(b"\n", 8)
    error, traceback = msgspec.json.decode(why)
    when = int(failed_at) / 1000
    return Failure(job_id.decode(), queue.decode(), payload, error, traceback, int(attempts), when)


def pack_outcome(outcome: Outcome) -> tuple[Argument, ...]:
    claim = outcome.claim
    words = (outcome.kind, claim.id, claim.attempt, millis(outcome.keep_result), outcome.result)
    if outcome.kind == "done":
        return words
    why = msgspec.json.encode([outcome.error, outcome.traceback])
    return (*words, f"{claim.spent} {claim.crashes} {claim.bounces}", millis(outcome.delay), why)


def paged(fetch: Callable[[int, int], list[Any]], limit: int, offset: int) -> Iterator[Any]:
    """A range of a sorted set, in pages, so that no script holds the server for long."""
    end = offset + limit if limit else math.inf
    while offset < end:
        size = int(min(_PAGE, end - offset))
        page = fetch(offset, offset + size - 1)
        yield from page
        if len(page) < size:
            return
        offset += size
