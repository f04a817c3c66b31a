"""What the listeners in an app are told."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, slots=True, kw_only=True)
class JobDispatching:
    """A job is about to be stored. A listener may change its `headers`, or raise to stop it."""

    id: str
    job: str
    queue: str
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    headers: dict[str, Any]


@dataclass(frozen=True, slots=True, kw_only=True)
class JobEvent:
    id: str
    job: str
    queue: str
    attempt: int
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    headers: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True, kw_only=True)
class JobProcessing(JobEvent):
    """A job is about to run."""


@dataclass(frozen=True, slots=True, kw_only=True)
class JobProcessed(JobEvent):
    """A job has succeeded. `result` is what it returned, whether or not that is kept."""

    duration: float
    result: Any = None


@dataclass(frozen=True, slots=True, kw_only=True)
class JobFailed(JobEvent):
    """A job has failed for good. `exception` is None if it did not raise, as in a crash."""

    error: str
    exception: BaseException | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class WorkerEvent:
    pool: str
    queues: tuple[str, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class WorkerStarting(WorkerEvent):
    """A worker has imported the app."""


@dataclass(frozen=True, slots=True, kw_only=True)
class WorkerStopping(WorkerEvent):
    """A worker is about to exit."""

    reason: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Looping(WorkerEvent):
    """A worker is about to take a job. A listener that returns False holds it back."""
