"""Jobs and times as the scripts have them. lua/jobs.lua describes the format."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

import msgspec

from tickd.model.job import Claim, NewJob, Outcome, StoredJob
from tickd.stores.redis.client import Argument

_PAGE = 1000
_TERMS = re.compile(rb"\+([0-9a-f]*) \d+ \d+\n")
_alike = attrgetter("queue", "delay", "unique", "gate", "hidden", "rate", "is_parked")


def millis(seconds: float) -> int:
    return math.ceil(seconds * 1000)


def pack_job(job: NewJob) -> bytes:
    return _from_gate_on(job, before=f"{job.id}\n0\n0 0 0\n{job.unique}")


def _from_gate_on(job: NewJob, before: str) -> bytes:
    terms = f"+{job.flow} {job.rate} {millis(job.period)}\n" if job.hidden else ""
    return f"{before}\n{job.gate}\n{job.width}\n{terms}".encode() + job.payload


def runs_of(jobs: Sequence[NewJob]) -> list[list[NewJob]]:
    return [list(run) for _, run in groupby(jobs, _alike)]


def pack_runs(runs: Iterable[list[NewJob]]) -> list[Argument]:
    words: list[Argument] = []
    for run in runs:
        job = run[0]
        line = "hidden:" if job.hidden else "delayed:"
        if job.is_parked:
            line = "\t" if job.rate else ""
        words += (job.queue, millis(job.delay), job.unique, job.gate, line, len(run))
        words += map(pack_job, run)
    return words


def place_name(owner: str, place: int) -> str:
    """The first is the owner's own name, under which 0.1.0 finds it."""
    return f"{owner} {place}" if place else owner


def claim_text(claim: Claim) -> str:
    """As it stands in the stored job, which counts the attempts before this one."""
    return f"\n{claim.id}\n{claim.attempt - 1}\n"


def unpack_claims(words: list[bytes]) -> list[Claim]:
    """From places, each followed by its job."""
    return list(map(unpack_claim, words[1::2], words[::2]))


def unpack_claim(held: bytes, place: bytes = b"") -> Claim:
    queue, due, job_id, attempts, counters, _, _, _, payload = held.split(b"\n", 8)
    spent, crashes, bounces = (0, 0, 0) if counters == b"0 0 0" else map(int, counters.split())
    flow = ""
    if payload[:1] == b"+" and (terms := _TERMS.match(payload)):
        flow, payload = terms[1].decode(), payload[terms.end() :]
    return Claim(
        job_id.decode(),
        queue.decode(),
        payload,
        int(attempts) + 1,
        spent,
        crashes,
        bounces,
        int(place.partition(b" ")[2] or 0),
        int(due) / 1000,
        flow,
    )


def unpack_stored(row: list[Any], now: int = 0) -> StoredJob:
    job_id, state, content, why, words = row
    job_id, state = job_id.decode(), state.decode()
    record = {name.decode(): value for name, value in zip(words[::2], words[1::2], strict=True)}
    if state == "ended":
        return StoredJob(job_id, state, result=content, record=record)
    claim = unpack_claim(content)
    job = (claim.queue, claim.payload, claim.attempt - (state != "running"), claim.bounces)
    if state == "failed":
        return StoredJob(job_id, state, *job, error=msgspec.json.decode(why)[0], record=record)
    return StoredJob(job_id, state, *job, claim.due, now / 1000 - claim.due, record=record)


def pack_outcomes(owner: str, outcomes: Iterable[Outcome]) -> Iterator[Argument]:
    for outcome in outcomes:
        claim, record = outcome.claim, pack_pairs(outcome.record or {})
        yield from (place_name(owner, claim.place), claim.id, claim.attempt, outcome.kind)
        yield from (millis(outcome.keep_result), outcome.result)
        yield from (f"{claim.spent} {claim.crashes} {claim.bounces}", millis(outcome.delay))
        why = [outcome.error, outcome.traceback]
        yield msgspec.json.encode(why) if outcome.kind == "failed" else b""
        if outcome.renewed:
            yield _from_gate_on(outcome.renewed, before=outcome.renewed.queue)
        else:
            yield claim.payload if outcome.kind in ("again", "failed") else b""
        yield from (len(record), *record)


def unpack_settled(words: list[Any]) -> dict[str, bool]:
    return {id_.decode(): bool(flag) for id_, flag in zip(words[::2], words[1::2], strict=True)}


def pack_pairs(pairs: Mapping[str, bytes]) -> list[Argument]:
    return [word for pair in pairs.items() for word in pair]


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
