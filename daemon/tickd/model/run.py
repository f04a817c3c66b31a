"""What history remembers of a run."""

from typing import Literal

from msgspec import Struct

Status = Literal["running", "ok", "failed", "timeout", "memory", "killed", "lost", "skipped"]
Reason = Literal[
    "overlap", "paused", "maintenance", "filter", "other_server", "store_unavailable", "missed"
]
Cause = Literal["schedule", "start", "follows", "trigger", "test"]

FAILURES: frozenset[Status] = frozenset({"failed", "timeout", "memory", "killed"})


class Record(Struct, frozen=True, omit_defaults=True, gc=False):
    """One run, or `count` equal skips from `due` to `last_due`. Instants are Unix times."""

    id: str
    task: str
    host: str
    due: float
    status: Status
    cause: Cause = "schedule"
    started_at: float | None = None
    duration: float | None = None
    exit_code: int | None = None
    reason: Reason | None = None
    detail: str = ""
    count: int = 1
    last_due: float | None = None
    attempts: int = 0
    peak_memory: int | None = None

    @property
    def moment(self) -> float:
        """Where the record stands in time."""
        return self.started_at or self.last_due or self.due

    @property
    def ended_at(self) -> float:
        return self.moment + (self.duration or 0)


class Summary(Struct):
    """A task's running totals, which outlive the pruning of its history."""

    counts: dict[str, int] = {}
    last_run: Record | None = None
    """The latest run that has ended; skips do not count."""
    last_success: float | None = None


class RunInfo(Struct, frozen=True):
    """What a Python hook is told about the run."""

    task: str
    id: str
    due: str
    status: str
    exit_code: int | None
    reason: str | None
    output: str
