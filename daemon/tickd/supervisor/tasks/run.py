"""The state of one run. All of it is data, so that it can cross a restart or a crash."""

import time
from functools import lru_cache
from typing import NamedTuple, Protocol

import msgspec
from msgspec import Struct

from tickd.model.config import Config, Release
from tickd.model.run import FAILURES, Cause, Reason, Record, Status
from tickd.model.task import Action, Task
from tickd.model.units import iso
from tickd.supervisor.output.spool import Spool
from tickd.supervisor.runtime.children import Child
from tickd.supervisor.tasks.phases import Phase, RunEvent
from tickd.timing.zones import zone_named

# These skips call no `on_skip` hook: the operator asked for them, or the task ran on another host.
_QUIET_SKIPS: frozenset[Reason] = frozenset({"paused", "maintenance", "other_server"})

_iso = lru_cache(maxsize=64)(iso)


class Hook(NamedTuple):
    """A filter or a hook, with the key that it was given under."""

    key: str
    action: Action


class Run(Struct, omit_defaults=True, eq=False):
    """It keeps the task and release that it fell due under, so a deploy does not change it."""

    id: str
    task: Task
    due: float
    cause: Cause
    release: Release | None = None
    phase: Phase = "filtering"
    since: float = 0.0
    """When it entered its phase, by the wall clock."""
    hook_index: int = msgspec.field(default=0, name="step")
    """Which of `hooks` is next, or runs."""
    child: Child | None = None
    spool: Spool | None = None
    hook_spool: Spool | None = msgspec.field(default=None, name="step_spool")
    output_file: str = ""

    claimed: bool = False
    """Whether this host has won its `one_server` slot."""
    holds_lock: bool = False
    lease_until: float = 0.0
    blocked: bool = False
    """Whether it has found its lock taken in this phase."""
    store_failed: bool = msgspec.field(default=False, name="retrying")
    """Whether a call to the store has failed in this phase."""
    superseded: bool = False
    recovered: bool = False
    """Found in the journal after a crash, with no commands in its task."""

    attempts: int = 0
    """Its tries so far, under the name that history has for them."""
    started_at: float | None = None
    started: float = 0.0
    ended: float = 0.0
    """When the process of its last try ended. The output may go on for a moment."""
    resume_at: float = 0.0
    duration: float | None = None
    abort: str = ""
    """Why it has been told to end."""
    status: Status = "running"
    reason: Reason | None = None
    exit_code: int | None = None
    detail: str = ""
    count: int = 1
    last_due: float | None = None
    peak_memory: int = 0

    @property
    def by_hand(self) -> bool:
        return self.cause in ("trigger", "test")

    @property
    def labels(self) -> dict[str, object]:
        return {"task": self.task.name, "run": self.id}

    def mark_started(self) -> None:
        self.started_at, self.started = time.time(), time.monotonic()

    def hooks(self) -> list[Hook]:
        """The filters or hooks of its present phase."""
        keys: tuple[str, ...] = ()
        if self.phase == "filtering" and not self.by_hand:
            keys = ("when", "skip")
        elif self.phase == "preparing":
            keys = ("before",)
        elif self.phase == "closing" and self.status == "skipped":
            keys = () if self.reason in _QUIET_SKIPS else ("on_skip",)
        elif self.phase == "closing":
            keys = ("on_success",) * (self.status == "ok") + ("on_failure",) * self.failed
            keys += ("after",)
        return [Hook(key, action) for key in keys for action in getattr(self.task.hooks, key)]

    def needs(self, phase: Phase) -> bool:
        """False for a phase that has nothing to do for this run."""
        if phase == "claiming":
            return self.task.one_server
        if phase == "leasing":
            return self.holds_lock
        return phase != "preparing" or bool(self.task.hooks.before)

    def due_text(self, config: Config) -> str:
        return _iso(self.due, zone_named(config.zone_of(self.task)))

    @property
    def failed(self) -> bool:
        return self.status in FAILURES

    def record(self, host: str) -> Record:
        return Record(
            id=self.id,
            task=self.task.name,
            host=host,
            due=self.due,
            status=self.status,
            cause=self.cause,
            started_at=self.started_at,
            duration=self.duration,
            exit_code=self.exit_code,
            reason=self.reason,
            detail=self.detail,
            count=self.count,
            last_due=self.last_due,
            attempts=self.attempts,
            peak_memory=self.peak_memory or None,
        )


class Report(Protocol):
    """How a part says what has happened to a run. `grace` shortens the run's `kill_after`."""

    def __call__(
        self, run: Run, event: RunEvent, detail: str = "", grace: float | None = None
    ) -> None: ...
