"""How a job stands, as its app and its operator see it."""

import math
import numbers
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, cast

import msgspec

from tickd.model.errors import BadArguments
from tickd.model.job import Result, StoredJob
from tickd.model.job_outcomes import has_expired
from tickd.model.payload import payload_or_blank
from tickd.model.text import valid
from tickd.model.units import moment_of

_MAX_NOTE = 1000

JobState = Literal["delayed", "ready", "running", "done", "failed", "cancelled", "expired", "gone"]


@dataclass(frozen=True, slots=True)
class Progress:
    done: float
    total: float | None = None
    note: str = ""


@dataclass(frozen=True, slots=True)
class JobStatus:
    """`attempt` counts the claims so far. `error` is the last one, also while a retry waits.

    For a flow, `job` is "chain" or "batch", and the last four count its links or members.
    """

    state: JobState
    job: str | None = None
    queue: str | None = None
    attempt: int = 0
    due: datetime | None = None
    error: str | None = None
    progress: Progress | None = None
    total: int = 0
    pending: int = 0
    failed: int = 0
    cancelled: int = 0


def checked_progress(done: object, total: object, note: object) -> Progress:
    if len(text := str(note)) > _MAX_NOTE:
        raise BadArguments(
            f"progress: the note is longer than the limit of {_MAX_NOTE:,} characters"
        )
    return Progress(_number("done", done), None if total is None else _number("total", total), text)


def progress_field(progress: Progress, attempt: int) -> dict[str, bytes]:
    """For the job's record."""
    fields = (attempt, progress.done, progress.total, valid(progress.note))
    return {"progress": msgspec.json.encode(fields)}


def progress_in_words(progress: Progress | None) -> str | None:
    if progress is None:
        return None
    total = "" if progress.total is None else f" of {round(progress.total, 2):,}"
    return f"{round(progress.done, 2):,}{total} {progress.note}".rstrip()


def is_expired(job: StoredJob) -> bool:
    """An expired job stays in the store until a claim, a cancel or an equal dispatch meets it."""
    if job.state not in ("ready", "delayed"):
        return False
    return has_expired(payload_or_blank(job.payload), job.attempt, job.bounces, job.waited)


def status_of(job: StoredJob | None) -> JobStatus:
    if job is None:
        return JobStatus("gone")
    if job.state == "ended":
        end = msgspec.json.decode(job.result, type=Result)
        state = cast(JobState, end.state or ("failed" if end.error else "done"))
        error = end.error if state == "failed" else None
        attempt = max(end.attempt, int(job.record.get("attempt", 0)))
        progress = _progress(job, attempt)
        return JobStatus(state, end.job or None, end.queue or None, attempt, None, error, progress)
    return JobStatus(
        state="expired" if is_expired(job) else job.state,
        job=payload_or_blank(job.payload).job,
        queue=job.queue,
        attempt=job.attempt,
        due=moment_of(job.due) if job.due else None,
        error=job.error or job.record.get("error", b"").decode() or None,
        progress=_progress(job, job.attempt),
    )


def _progress(job: StoredJob, attempt: int) -> Progress | None:
    """A new attempt starts with none."""
    written_in, *fields = msgspec.json.decode(job.record.get("progress", b"[null]"))
    return Progress(*fields) if written_in == attempt else None


def _number(name: str, value: object) -> float:
    if isinstance(value, numbers.Integral):
        return int(value)
    if hasattr(value, "__float__") and math.isfinite(number := float(value)):
        return number
    raise BadArguments(f"progress: {name} must be a finite number, not {value!r:.40}")
