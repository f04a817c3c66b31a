"""What becomes of a job after an attempt. Workers and supervisors decide by the same rules."""

import os
import time
from collections.abc import Collection
from typing import Any, Literal

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from tickd.model.config import LogLevel, Pool
from tickd.model.job import Claim, Outcome, Payload, Result, StoredJob, backoff_after
from tickd.model.payload import marked_afresh, marked_alone
from tickd.model.text import plural, shorten, valid
from tickd.model.units import DAY

KEEP_DROPPED = DAY
"""How long a cancelled or expired job is remembered."""
TIMEOUT_KINDS = frozenset(
    ["tickd.model.errors.JobTimeout"]
    + [f"builtins.{name}" for name in ("TimeoutError", "Exception", "BaseException")]
)
"""The names in `retry_on` that stand for a job's own timeout."""
LOGGED_TRACEBACK = 8000

_BOUNCE = 5.0
_NULL = Raw(b"null")
WHY_DROPPED = {
    "cancelled": "the job was cancelled",
    "expired": "the job expired before it started",
}


def timeout_of(payload: Payload, pool: Pool) -> float:
    return pool.timeout if payload.timeout is None else payload.timeout


def must_run_alone(claim: Claim, payload: Payload, pool: Pool) -> bool:
    """True if the job may be what kills workers, or if another's crash must not repeat it."""
    return payload.alone or claim.crashes > 0 or must_never_repeat(payload, pool)


def must_never_repeat(payload: Payload, pool: Pool) -> bool:
    return _crash_limit(payload, pool) == 1


def has_expired(payload: Payload, attempts: int, bounces: int, waited: float) -> bool:
    """`attempts` counts the job's claims so far. A job that has started once never expires."""
    if attempts > bounces or payload.afresh:  # The latter is about to get a new deadline.
        return False
    if payload.expires and not (bounces and payload.expires_at):  # A bounce has reset its wait.
        return waited > payload.expires
    return payload.expires_at is not None and time.time() > payload.expires_at


def result_for(
    job: Claim | StoredJob, payload: Payload, state: str, error: str = "", value: Raw = _NULL
) -> bytes:
    result = Result(value, error, state, payload.job, job.queue, job.attempt, time.time())
    return msgspec.json.encode(result)


def dropped_result(
    job: Claim | StoredJob, payload: Payload, state: Literal["cancelled", "expired"]
) -> bytes:
    return result_for(job, payload, state, WHY_DROPPED[state])


def dropped(claim: Claim, payload: Payload, state: Literal["cancelled", "expired"]) -> Outcome:
    started = replace(claim, attempt=claim.attempt - (state == "expired"))
    result = dropped_result(started, payload, state)
    return Outcome(claim, state, result=result, keep_result=KEEP_DROPPED)


def failed(claim: Claim, payload: Payload, error: str, traceback: str = "") -> Outcome:
    error = shorten(valid(error), 2000)
    result = result_for(claim, payload, "failed", error) if payload.keep_result else b""
    claim = replace(claim, payload=marked_afresh(claim.payload))  # For whoever retries it.
    return Outcome(
        claim, "failed", 0, error, valid(traceback[-65536:]), result, payload.keep_result
    )


def _again(claim: Claim, delay: float, error: str, traceback: str = "") -> Outcome:
    error = shorten(valid(error), 2000)
    record = {"error": error.encode()}
    return Outcome(claim, "again", delay, error, valid(traceback[-65536:]), record=record)


def after_error(
    claim: Claim,
    payload: Payload,
    pool: Pool,
    error: str,
    traceback: str = "",
    is_retried: bool = True,
) -> Outcome:
    """An exception or an exceeded limit spends a try."""
    claim = replace(claim, spent=claim.spent + 1)
    tries, delay = payload.tries, _backoff(claim.spent, payload, pool)
    if tries is None:
        tries = 0 if payload.retry_until else pool.tries
    too_late = payload.retry_until and time.time() + delay > payload.retry_until
    if 0 < tries <= claim.spent or too_late or not is_retried:
        return failed(claim, payload, error, traceback)
    return _again(claim, delay, error, traceback)


def retries_on(payload: Payload, kinds: Collection[str]) -> bool:
    """Whether `retry_on` covers an exception. `kinds` has the dotted names of its classes."""
    return payload.retry_on is None or any(name in kinds for name in payload.retry_on)


def _backoff(spent: int, payload: Payload, pool: Pool) -> float:
    delay = backoff_after(spent, pool.backoff if payload.backoff is None else payload.backoff)
    if payload.backoff_up_to is None:
        return delay
    jitter = 0.5 + os.urandom(1)[0] / 510  # The app may have seeded `random` alike everywhere.
    return round(min(delay * 2.0 ** min(spent - 1, 64), payload.backoff_up_to) * jitter, 3)


def after_release(claim: Claim, payload: Payload, delay: float) -> Outcome:
    if payload.retry_until and time.time() + delay > payload.retry_until:
        return failed(claim, payload, "the job released itself past its retry_until")
    return Outcome(claim, "again", delay)


def after_crash(claim: Claim, payload: Payload, pool: Pool, how: str) -> Outcome:
    claim = replace(claim, crashes=claim.crashes + 1)
    how = f" (crash: {how})"
    return over_crashes(claim, payload, pool, how) or _again(claim, 0, _died(claim) + how)


def cut_off(claim: Claim, payload: Payload, how: str) -> Outcome:
    """For a job that must never repeat, and whose worker was ended through no fault of its own."""
    why = f"the job had started and must never repeat, and its worker stopped: {how}"
    return failed(claim, payload, why)


def over_crashes(claim: Claim, payload: Payload, pool: Pool, how: str = "") -> Outcome | None:
    """A worker asks too, since the supervisor that put the job back may not know its pool."""
    is_over = 0 < _crash_limit(payload, pool) <= claim.crashes
    return failed(claim, payload, _died(claim) + how) if is_over else None


def _crash_limit(payload: Payload, pool: Pool) -> int:
    return pool.max_crashes if payload.max_crashes is None else payload.max_crashes


def _died(claim: Claim) -> str:
    return f"{plural(claim.crashes, 'worker')} died holding this job"


def after_unknown(claim: Claim, payload: Payload, pool: Pool, why: str) -> Outcome:
    """During a deploy, a worker with newer code may yet know the job."""
    delay = min(_BOUNCE, pool.unknown_for or _BOUNCE)
    if 0 < pool.unknown_for <= claim.bounces * delay:
        return failed(claim, payload, why)
    return _again(replace(claim, bounces=claim.bounces + 1), delay, why)


def untouched(claim: Claim, why: str) -> Outcome:
    """The job is not to blame, and goes back with nothing spent."""
    return Outcome(claim, "again", 0, why)


def again_alone(claim: Claim, why: str) -> Outcome:
    """The job may be to blame, or one beside it. Nothing is spent until it has run by itself."""
    claim = replace(claim, payload=marked_alone(claim.payload))
    return _again(claim, 0, f"{why}; it will run again, alone in a worker")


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
    if outcome.kind == "cancelled":
        return "info", "job.cancelled", fields
    if outcome.kind == "expired":
        return "warning", "job.expired", fields
    if outcome.renewed:
        return "info", "job.renewed", fields | {"queue": outcome.renewed.queue}
    if not outcome.error:
        return "info", "job.released", fields | {"delay": outcome.delay}
    fields |= {"error": outcome.error, "traceback": outcome.traceback[-LOGGED_TRACEBACK:] or None}
    if outcome.kind == "failed":
        return "error", "job.failed", fields
    return "warning", "job.retrying", fields | {"delay": outcome.delay}
