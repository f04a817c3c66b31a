"""Django's `TaskResult`, from a job and from what its tries have written to its record."""

from __future__ import annotations

import dataclasses
import json
import time
from datetime import datetime
from traceback import format_exception
from typing import Any

import msgspec
from django.conf import settings
from django.tasks.base import Task, TaskError, TaskResult, TaskResultStatus
from django.utils import timezone
from django.utils.json import normalize_json
from msgspec import Struct

from tickd.model.ids import time_of
from tickd.model.job import Result, StoredJob
from tickd.model.job_outcomes import LOGGED_TRACEBACK
from tickd.model.job_status import status_of
from tickd.model.payload import payload_or_blank, plain_arguments
from tickd.model.text import valid
from tickd.model.units import moment_of

KEY = "django.tasks"
"""The name of our field in a job's record, and of our header."""

_STATUSES = {
    "delayed": TaskResultStatus.READY,
    "ready": TaskResultStatus.READY,
    "running": TaskResultStatus.RUNNING,
    "done": TaskResultStatus.SUCCESSFUL,
}
_UNKNOWN_WORKER = "unknown"


class TaskCall(Struct, omit_defaults=True):
    """How a task was enqueued. `backend` and `run_after` travel in the job's header."""

    args: list[Any] = []
    kwargs: dict[str, Any] = {}
    backend: str = ""
    run_after: float | None = None


class Tries(Struct, omit_defaults=True):
    """A task's tries, up to claim number `attempt`. A try whose worker died may be missing."""

    attempt: int = 0
    worker_ids: list[str] = []
    errors: list[tuple[str, str]] = []
    first_began: float | None = None
    last_began: float | None = None
    last_ended: float | None = None
    last_failed: bool = False
    call: TaskCall | None = None
    """Set when a try ends, since a job that is done has no payload any more."""

    @classmethod
    def of(cls, job: StoredJob, attempt: int) -> Tries:
        """Read the job's record, and add an unknown worker for each start that it lacks."""
        tries = msgspec.json.decode(job.record.get(KEY, b"{}"), type=cls)
        if tries.attempt > attempt:  # `tickd failed retry` has begun the count anew.
            tries = cls()
        if tries.attempt < attempt and (missing := attempt - job.bounces - len(tries.worker_ids)):
            tries.worker_ids += [_UNKNOWN_WORKER] * missing
            tries.last_ended, tries.last_failed = None, False
        return tries

    def begin(self, attempt: int, worker_id: str) -> None:
        self.attempt, self.last_began = attempt, time.time()
        self.first_began = self.first_began or self.last_began
        self.last_ended, self.last_failed, self.call = None, False, None
        self.worker_ids.append(worker_id)

    def end(self, call: TaskCall, error: BaseException | None) -> None:
        self.last_ended, self.last_failed, self.call = time.time(), error is not None, call
        if error is not None:
            traceback = valid("".join(format_exception(error))[-LOGGED_TRACEBACK:])
            self.errors.append((f"{type(error).__module__}.{type(error).__qualname__}", traceback))


def as_json(value: Any) -> Any:
    """The value after a round trip through JSON. Raises TypeError or ValueError."""
    return json.loads(json.dumps(normalize_json(value)))


def stored_result(task: Task[..., Any], job: StoredJob) -> TaskResult[..., Any]:
    status, payload = status_of(job), payload_or_blank(job.payload)
    tries = Tries.of(job, status.attempt)
    call = tries.call or TaskCall()
    if job.payload:
        call = TaskCall(*plain_arguments(payload), **(payload.headers or {}).get(KEY, {}))
    end = msgspec.json.decode(job.result or b"{}", type=Result)
    tries.last_ended = tries.last_ended or end.at or None
    state = _STATUSES.get(status.state, TaskResultStatus.FAILED)
    if state == TaskResultStatus.FAILED and not (tries.last_failed and status.state == "failed"):
        kind = "tickd.JobCancelled" if status.state == "cancelled" else "tickd.JobError"
        tries.errors.append((kind, status.error or end.error or f"the job has {status.state}"))
    if tries.worker_ids and not tries.last_began:  # A start is stored a moment after it.
        tries.first_began = tries.last_began = tries.last_ended or time.time()
    value = msgspec.json.decode(end.value)
    return task_result(task, job.id, status.queue or task.queue_name, call, tries, state, value)


def task_result(
    task: Task[..., Any],
    job_id: str,
    queue: str,
    call: TaskCall,
    tries: Tries,
    status: TaskResultStatus,
    value: object = None,
) -> TaskResult[..., Any]:
    backend = call.backend or task.backend
    has_finished = status in (TaskResultStatus.SUCCESSFUL, TaskResultStatus.FAILED)
    finished = tries.last_ended or tries.last_began or time_of(job_id)
    result: TaskResult[..., Any] = TaskResult(
        task=_changed(task, backend=backend, queue_name=queue, run_after=_moment(call.run_after)),
        id=job_id,
        status=status,
        enqueued_at=_moment(time_of(job_id)),
        started_at=_moment(tries.first_began),
        last_attempted_at=_moment(tries.last_began),
        finished_at=_moment(finished) if has_finished else None,
        args=call.args,
        kwargs=call.kwargs,
        backend=backend,
        errors=[
            TaskError(exception_class_path=kind, traceback=text) for kind, text in tries.errors
        ],
        worker_ids=list(tries.worker_ids),
    )
    object.__setattr__(result, "_return_value", value)
    return result


def _changed(task: Task[..., Any], **changes: object) -> Task[..., Any]:
    """A copy with changes. `Task.using` would refuse a queue that has left the settings."""
    changed = object.__new__(type(task))
    for field in dataclasses.fields(task):
        object.__setattr__(changed, field.name, changes.get(field.name, getattr(task, field.name)))
    return changed


def _moment(seconds: float | None) -> datetime | None:
    if seconds is None:
        return None
    moment = moment_of(seconds)
    return (
        moment if settings.USE_TZ else timezone.make_naive(moment, timezone.get_default_timezone())
    )
