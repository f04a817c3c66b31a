"""What operators and supervisors tell each other."""

from collections import Counter
from collections.abc import Mapping
from typing import Literal, Self

from msgspec import Struct

from tickd.model.config import Route
from tickd.model.mode import MODES, Mode, Role

State = Literal["running", "paused", "maintenance", "stopping"]

PAUSED = "paused"
DOWN = "down"
RESTART = "restart"
RESUMED = "resumed"
PAUSED_TASK = "paused task:"
PAUSED_QUEUE = "paused queue:"

UNAVAILABLE = "the store is unavailable"
"""How a heartbeat's problem starts if it is an outage."""

HEARTBEAT_INTERVAL = 10.0
SILENT_AFTER = 3 * HEARTBEAT_INTERVAL


class Flags(Struct, frozen=True):
    """The stored switches. A store keeps each as a name with the time it was set."""

    paused: bool = False
    down: bool = False
    paused_tasks: frozenset[str] = frozenset()
    paused_queues: frozenset[str] = frozenset()
    restart: float = 0.0
    resumed: float = 0.0

    @classmethod
    def of(cls, stamps: Mapping[str, float]) -> Self:
        def named(prefix: str) -> frozenset[str]:
            return frozenset(key.removeprefix(prefix) for key in stamps if key.startswith(prefix))

        return cls(
            paused=PAUSED in stamps,
            down=DOWN in stamps,
            paused_tasks=named(PAUSED_TASK),
            paused_queues=named(PAUSED_QUEUE),
            restart=stamps.get(RESTART, 0.0),
            resumed=stamps.get(RESUMED, 0.0),
        )


class Request(Struct, frozen=True):
    """Something for one supervisor to do. It names things and never carries code."""

    id: str
    kind: str
    """`status`, `reload`, `restart`; `trigger` or `kill` a task; `kill_run`, by the run's id; or
    `replace` a lock's holder."""
    name: str = ""


class RunningTask(Struct, frozen=True):
    task: str
    id: str
    pid: int | None
    phase: str
    due: float
    started_at: float | None = None


class RunningJob(Struct, frozen=True):
    job: str
    id: str


class WorkerStatus(Struct, frozen=True):
    """`job` and `job_id` are those of the first of its `jobs`."""

    pool: str
    pid: int | None
    state: str
    job: str | None = None
    job_id: str | None = None
    queues: tuple[str, ...] = ()
    error: str | None = None
    store: str | None = None
    concurrency: int = 1
    jobs: tuple[RunningJob, ...] = ()

    @property
    def doing(self) -> str | None:
        if self.concurrency == 1 or not self.jobs:
            return self.job
        counts = Counter(running.job for running in self.jobs).most_common()
        names = ", ".join(name + f" x{count}" * (count > 1) for name, count in counts)
        return f"{len(self.jobs)} of {self.concurrency}: {names}"


class InletStatus(Struct, frozen=True):
    name: str
    pid: int | None
    state: str
    taken: int = 0
    """How many messages this process has taken."""
    error: str | None = None
    waiting_for: tuple[str, ...] = ()
    """The queues on which its jobs wait for a worker."""


class DeployStatus(Struct, frozen=True):
    """How a supervisor's latest reload or restart stands."""

    stamp: float
    """The latest restart timestamp that it has acted on."""
    under_way: bool
    error: str = ""
    crontab_error: str = ""
    """An included crontab that is bad keeps its old tasks, and the rest is taken."""


class Heartbeat(Struct, frozen=True):
    """A supervisor's account of itself."""

    id: str
    host: str
    pid: int
    role: Role
    state: State
    version: str
    started_at: float
    at: float
    """When it was made, by the store's clock once it has been through a store."""
    tasks: int = 0
    memory: int = 0
    running: tuple[RunningTask, ...] = ()
    workers: tuple[WorkerStatus, ...] = ()
    problems: tuple[str, ...] = ()
    store: str = ""
    """Where it listens for flags, as `store_title` has it."""
    deploy: DeployStatus | None = None
    """None from 0.1.0."""
    routes: tuple[Route, ...] = ()
    shrunk_pools: tuple[WorkerStatus, ...] = ()
    """Those that have no worker now, and start one when a job waits."""
    inlets: tuple[InletStatus, ...] = ()
    surprises: tuple[str, ...] = ()
    """The first of its schedules that do not mean what they seem to."""
    may_be_doubled: tuple[str, ...] = ()
    """The first of its tasks that another host would run as well."""

    @property
    def serving(self) -> tuple[WorkerStatus, ...]:
        return self.workers + self.shrunk_pools

    @property
    def mode(self) -> Mode:
        return MODES[self.role]


class Reply(Struct, frozen=True):
    """A supervisor's answer to a request on its socket."""

    status: Heartbeat | None = None
    error: str = ""
    count: int = 0
