"""What every store does. Each method is one atomic step, and raises `StoreError` if it fails.

A step that may be repeated after a lost reply says so: repeating it changes nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from tickd.model.control import Heartbeat, Request
from tickd.model.errors import StoreError
from tickd.model.history import Entry, Retention
from tickd.model.job import Claim, Failure, NewJob, Outcome, QueueStats, Sample
from tickd.model.mutex import Mutex
from tickd.model.run import Record, Summary

REQUEST_LIFE = 60.0
HEARTBEAT_LIFE = 86400.0
SAMPLE_LIFE = 86400.0
PARK_AT_ONCE = 500
# How long a gate's free place is kept for the job that has waited longest.
SHORTEST_OFFER, LONGEST_OFFER = 1.0, 8.0
OFFER_MEMORY = 86400.0


class StoreDeclined(StoreError):
    """The store answered at once that it will not take this step now. It may take others."""


class Idle(NamedTuple):
    """Nothing could be claimed. A delayed job is due in `wait` seconds, which may be infinite.

    `gave_way` says that the queues are not empty: a job waits for an older one of another queue.
    """

    wait: float
    gave_way: bool = False


class Jobs(Protocol):
    """The queues. An owner is one worker process, and holds at most one job."""

    def push(self, jobs: Sequence[NewJob], token: str = "") -> list[str]:
        """Store all the jobs durably, or none, and return their ids.

        For a job whose unique key is taken, the id is that of the job that has it. A push that is
        repeated with the same token stores nothing more.
        """

    def step(
        self,
        owner: str,
        outcome: Outcome | None,
        queues: Sequence[str],
        lease: float,
        woken: bool = False,
    ) -> Claim | Idle:
        """Settle the owner's last job and claim the oldest one of the first queue that has any.

        May be repeated: an outcome for a claim that the owner does not hold is ignored, and an
        owner that still holds a job is given that job. A worker that was `woken` passes the
        wake-up on, since it may have used up one that stood for more than its own job.

        A job that meets a full gate is parked, and others pass it. A place that comes free is
        offered to the first parked job of each queue, and a job gives way to the offers that older
        ones have; among the owner's own queues, their order decides instead. An offer lapses, as
        its queue may have no free worker, and that queue gets no other until a worker comes. If
        that worker finds the gate full, the next offer lasts twice as long, up to `LONGEST_OFFER`.
        """

    def wait(self, queues: Sequence[str], timeout: float, interrupt: int) -> None:
        """Sleep until a job may have arrived, or the descriptor `interrupt` is readable."""

    def held(self, owner: str) -> Claim | None: ...

    def settle(self, owner: str, outcome: Outcome, if_abandoned: bool = False) -> bool:
        """Apply the outcome if the owner holds that very claim, and say whether it did."""

    def renew(self, owners: Sequence[str], lease: float) -> None:
        """Extend these workers' leases, so that their jobs do not count as abandoned."""

    def retire(self, owner: str) -> None:
        """End the lease of a worker that has ended."""

    def abandoned(self) -> list[tuple[str, Claim]] | None:
        """The claims, with their owners, whose lease is over. None if it is too soon to say."""

    def result(self, job_id: str) -> bytes | None: ...

    def stats(self) -> list[QueueStats]: ...

    def sample(self) -> None:
        """Note the stats, unless somebody has in this minute."""

    def samples(self, seconds: float) -> list[Sample]:
        """The samples of the last so many seconds, oldest first."""


class Failures(Protocol):
    """The jobs that have failed for good."""

    def newest(self, queue: str = "", limit: int = 0, offset: int = 0) -> list[Failure]: ...

    def find(self, job_id: str) -> Failure | None: ...

    def retry(self, job_id: str) -> bool:
        """Queue the job afresh. False if it is not there, or its unique key is taken."""

    def forget(self, job_id: str) -> bool: ...

    def prune(self, older_than: float) -> int: ...


class Control(Protocol):
    """Flags, requests and heartbeats."""

    def flags(self) -> dict[str, float]: ...

    def set_flags(self, raise_: Sequence[str] = (), lower: Sequence[str] = ()) -> None:
        """Change flags and wake the supervisors. A raised flag's stamp only ever grows."""

    def send(self, supervisor: str, request: Request) -> None: ...

    def poll(self, supervisor: str) -> tuple[dict[str, float], list[Request]]:
        """The flags, and the requests that this supervisor has not acknowledged."""

    def acknowledge(self, supervisor: str, requests: Sequence[Request]) -> None: ...

    def wait(self, supervisor: str, within: float) -> None:
        """Sleep until there may be news since the last poll. It is noticed within that time."""

    def beat(self, heartbeat: Heartbeat) -> None: ...

    def leave(self, supervisor: str) -> None: ...

    def heartbeats(self) -> list[tuple[Heartbeat, float]]:
        """Each supervisor's last heartbeat, with its age in seconds."""


class History(Protocol):
    def save(self, entries: Sequence[Entry], keep: Retention) -> None:
        """Add the records, or replace those with the same id. May be repeated."""

    def records(self, task: str = "", limit: int = 0, offset: int = 0) -> list[Record]:
        """Newest first; of all tasks if none is named."""

    def find(self, run_id: str) -> Record | None: ...

    def output(self, run_id: str) -> bytes: ...

    def summaries(self) -> dict[str, Summary]: ...

    def expire(self, keep: Retention) -> None:
        """Drop records by age, and all of a task that has had none for over a year."""


class Store(Protocol):
    @property
    def jobs(self) -> Jobs: ...

    @property
    def failures(self) -> Failures: ...

    @property
    def control(self) -> Control: ...

    @property
    def mutex(self) -> Mutex: ...

    @property
    def history(self) -> History: ...

    def check(self) -> list[str]:
        """Reach the store, and return warnings about how it is set up."""

    def tidy(self) -> None:
        """Drop what has expired."""

    def close(self) -> None: ...


def try_write(store: Store) -> None:
    """Raises StoreError unless the store takes new data. A read proves nothing of that."""
    store.mutex.create("write-test", "anyone", 1)
