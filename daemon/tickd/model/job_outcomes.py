"""What becomes of a job after an attempt. Workers and supervisors decide by the same rules."""

from typing import Any

import msgspec
from msgspec.structs import replace

from tickd.model.config import LogLevel, Pool
from tickd.model.job import Claim, Outcome, Payload, Result, backoff_after
from tickd.model.text import plural, shorten, valid

_BOUNCE = 5.0


def timeout_of(payload: Payload, pool: Pool) -> float:
    return pool.timeout if payload.timeout is None else payload.timeout


def failed(claim: Claim, payload: Payload, error: str, traceback: str = "") -> Outcome:
    error = shorten(valid(error), 2000)
    result = msgspec.json.encode(Result(error=error)) if payload.keep_result else b""
    return Outcome(
        claim, "failed", 0, error, valid(traceback[-65536:]), result, payload.keep_result
    )


def after_error(
    claim: Claim, payload: Payload, pool: Pool, now: float, error: str, traceback: str = ""
) -> Outcome:
    """An exception or an exceeded limit spends a try."""
    claim = replace(claim, spent=claim.spent + 1)
    tries = payload.tries
    if tries is None:
        tries = 0 if payload.retry_until else pool.tries
    delay = backoff_after(claim.spent, pool.backoff if payload.backoff is None else payload.backoff)
    if 0 < tries <= claim.spent or (payload.retry_until and now + delay > payload.retry_until):
        return failed(claim, payload, error, traceback)
    return Outcome(claim, "again", delay, shorten(valid(error), 2000))


def after_release(claim: Claim, payload: Payload, now: float, delay: float) -> Outcome:
    if payload.retry_until and now + delay > payload.retry_until:
        return failed(claim, payload, "the job released itself past its retry_until")
    return Outcome(claim, "again", delay)


def after_crash(claim: Claim, payload: Payload, pool: Pool, how: str) -> Outcome:
    claim = replace(claim, crashes=claim.crashes + 1)
    how = f" (crash: {how})"
    return over_crashes(claim, payload, pool, how) or Outcome(claim, "again", 0, _died(claim) + how)


def over_crashes(claim: Claim, payload: Payload, pool: Pool, how: str = "") -> Outcome | None:
    """A worker asks too, since the supervisor that put the job back may not know its pool."""
    limit = pool.max_crashes if payload.max_crashes is None else payload.max_crashes
    return failed(claim, payload, _died(claim) + how) if 0 < limit <= claim.crashes else None


def _died(claim: Claim) -> str:
    return f"{plural(claim.crashes, 'worker')} died holding this job"


def after_unknown(claim: Claim, payload: Payload, pool: Pool, why: str) -> Outcome:
    """During a deploy, a worker with newer code may yet know the job."""
    delay = min(_BOUNCE, pool.unknown_for or _BOUNCE)
    if 0 < pool.unknown_for <= claim.bounces * delay:
        return failed(claim, payload, why)
    return Outcome(replace(claim, bounces=claim.bounces + 1), "again", delay, why)


def untouched(claim: Claim, why: str) -> Outcome:
    """The job is not to blame, and goes back with nothing spent."""
    return Outcome(claim, "again", 0, why)


def facts_of(claim: Claim, payload: Payload) -> dict[str, Any]:
    return {"job": payload.job, "id": claim.id, "queue": claim.queue, "attempt": claim.attempt}


def as_event(
    outcome: Outcome, payload: Payload, duration: float = 0
) -> tuple[LogLevel, str, dict[str, Any]]:
    """The log's line for an outcome. Arguments stay out of it, since they may be secret."""
    fields = facts_of(outcome.claim, payload)
    if duration:
        fields["duration"] = int(duration * 1e6) / 1e6
    if outcome.kind == "done":
        return "info", "job.processed", fields
    if outcome.kind == "failed":
        return "error", "job.failed", fields | {"error": outcome.error}
    if outcome.error:
        return "warning", "job.retrying", fields | {"error": outcome.error, "delay": outcome.delay}
    return "info", "job.released", fields | {"delay": outcome.delay}
