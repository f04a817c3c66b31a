"""What every store does. Each method is one atomic step, and raises `StoreError` if it fails.

A step that may be repeated after a lost reply says so: repeating it changes nothing.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from tickd.model.control import Heartbeat, Request
from tickd.model.errors import StoreError
from tickd.model.flow import FlowChange, StoredFlow
from tickd.model.history import Entry, Retention
from tickd.model.job import (
    Claim,
    Failure,
    NewJob,
    Outcome,
    QueueStats,
    Sample,
    StoredJob,
    StoredState,
)
from tickd.model.mutex import Mutex
from tickd.model.run import Record, Summary
from tickd.stores.app_transactions import AppTransactions

REQUEST_LIFE = 60.0
HEARTBEAT_LIFE = 86400.0
SAMPLE_LIFE = 7 * 86400.0
PARK_AT_ONCE = 500
# How many jobs an operator's action takes in one step, so that workers never wait long for it.
BULK = 1000
# How long a gate's free place is kept for the job that has waited longest.
SHORTEST_OFFER, LONGEST_OFFER = 1.0, 8.0
OFFER_MEMORY = 86400.0
# How many gate timers one step fires.
OPEN_AT_ONCE = 10
# Once a step has parked two jobs of a gate, it looks so far down the line for more of them.
PARK_WITH = 2000
# How long past its latest due a debounced job that still waits can be replaced.
DEBOUNCE_MEMORY = 3600.0
# When `tidy` first asks whether a record's job is gone, and how often after that.
RECORD_CHECK_AFTER, RECORD_CHECK_EVERY = 60.0, 3600.0
# How long a push is remembered: a client repeats at once, a supervisor for the length of an outage.
REMEMBER_CLIENT, REMEMBER_TOKEN = 120, 3600
# After an outage of a server, owners get so long to renew before their jobs count as abandoned.
RECLAIM_GRACE = 2.5
# How many runs' output a server keeps. Each host's own journal keeps more.
OUTPUTS_PER_TASK = 20
# The lock that `try_write` takes.
WRITE_TEST = "write-test"


class StoreDeclined(StoreError):
    """The store answered at once that it will not take this step now. It may take others."""


class KeyInDoubt(StoreDeclined):
    """Another push, or on schema 1 an open transaction, has a job's key. The store is fine."""


class Step(NamedTuple):
    """What a step gave.

    If places stayed free, a job may be due in `wait` seconds, which may be infinite. `held_back`
    then says that the queues are not empty: a job waits for its rate, or for an older one of
    another queue.
    """

    claims: list[Claim]
    now: float = 0.0
    """The store's time."""
    wait: float = 0.0
    held_back: bool = False
    cancelled: Sequence[str] = ()
    """The ids of the outcomes that a cancel request has overruled."""
    due_flows: Sequence[str] = ()
    """Those of the outcomes' flows that are due."""


class Jobs(Protocol):
    """The queues. An owner is one worker process. It has numbered places, each for one job.

    Whatever must happen exactly once when a job ends is a field of its `Outcome`, and is decided
    above this contract.
    """

    def push(
        self, jobs: Sequence[NewJob], token: str = "", remember: float = REMEMBER_TOKEN
    ) -> list[str]:
        """Store all the jobs durably, or none, and return their ids.

        For a job whose unique key is taken, or that replaces another, the id is that other job's.
        All of them have a `debounce`, or none. A push that is repeated with the same token, within
        `remember` seconds, stores nothing more. With a token, `KeyInDoubt` is raised at once, since
        the caller does the repeating.
        """

    def expire_tokens(self, tokens: Sequence[str], seconds: float) -> None:
        """Remember these pushes for so long from now."""

    def step(
        self,
        owner: str,
        outcomes: Sequence[Outcome],
        places: Sequence[int],
        queues: Sequence[str],
        lease: float,
        woken: bool = False,
    ) -> Step:
        """Settle the outcomes, and fill the places: oldest job first, by the order of the queues.

        May be repeated: an outcome for a claim that its place does not hold is ignored, and a
        place that still holds a job is given that job. A worker that was `woken` passes the
        wake-up on, since it may have used up one that stood for more than it took.

        A job that meets a full gate is parked, and others pass it. A place that comes free is
        offered to the first parked job of each queue, and a younger job does not take a place that
        is on offer. Among the owner's own queues, their order decides. An offer lapses, as
        its queue may have no free worker, and that queue gets no other until a worker comes. If
        that worker finds the gate full, the next offer lasts twice as long, up to `LONGEST_OFFER`.

        A gate whose rate is used up is full too. No job's end will free it, so a timer is set, and
        the queue's next step after that makes the offers. Jobs with a rate are parked apart from
        those without, and the first of each is tried, so that a rate holds back only its own.
        """

    def startable(self, queues: Sequence[str], most: int) -> int | None:
        """How many jobs a step would claim, up to `most`. It parks those that may not start.

        None if it has met only such jobs, and there may be others behind them.
        """

    def confirm(self, owner: str, claim: Claim) -> bool:
        """For a job that must never repeat. False if the owner does not hold the claim any more.

        A store whose steps are less durable than its pushes makes this claim and its outcome as
        durable as those, if a crash of its server alone could undo them.
        """

    def wait(self, queues: Sequence[str], timeout: float, interrupt: int) -> None:
        """Sleep until a job may have arrived, or the descriptor `interrupt` is readable."""

    def stop_waiting(self) -> None:
        """The worker takes no job for now, so nobody has to wake it."""

    def held(self, owner: str) -> list[Claim]: ...

    def settle(
        self, owner: str, outcomes: Sequence[Outcome], if_abandoned: bool = False
    ) -> dict[str, bool]:
        """Apply the outcomes whose very claims the owner holds.

        Returns their ids, each with whether a cancel request has overruled it.
        """

    def renew(self, owners: Sequence[str], lease: float) -> None:
        """Extend these workers' leases, so that their jobs do not count as abandoned."""

    def retire(self, owner: str) -> None:
        """End the lease of a worker that has ended."""

    def abandoned(self) -> dict[str, list[Claim]] | None:
        """The claims of each owner whose lease is over. None if it is too soon to say."""

    def stats(self) -> list[QueueStats]: ...

    def sample(self) -> None:
        """Note the stats, unless somebody has in this minute."""

    def samples(self, seconds: float) -> list[Sample]:
        """The samples of the last so many seconds, oldest first."""


class Lookup(Protocol):
    """Jobs by id. What is asked of one job costs the same however many wait.

    A job's record is a few small named values, which stay at least as long as the job can be found.
    """

    def find(self, job_id: str) -> StoredJob | None: ...

    def alias(self, ids: Mapping[str, str], seconds: float) -> None:
        """For so long, `find` takes each of these ids, which no job has, for the other."""

    def result(self, job_id: str) -> bytes | None: ...

    def listed(
        self, state: StoredState, queue: str = "", words: Sequence[str] = ()
    ) -> Iterator[StoredJob]:
        """Read in pages, so a job that moves meanwhile may be missed.

        Waiting jobs come queue by queue, oldest first, after any that are parked at a gate. Ended
        ones have no queue to be chosen by.

        `words` are lower-case ASCII, and only make a search quick: a store may leave out a job
        whose payload lacks one of them in any case, but it need not.
        """

    def ids_starting(self, prefix: str, limit: int) -> list[str]:
        """For an operator: this may read every id, also of flows. The prefix is hexadecimal."""

    def flow_ids(self, before: str, limit: int) -> list[str]:
        """Those below `before`, with the highest first, which is the newest."""

    def cancel(
        self, results: Mapping[str, bytes], keep: float, only_unstarted: bool = False
    ) -> list[str]:
        """End these jobs with these results, and return the ids of those that had not ended.

        A waiting job is removed. For a running one the request is noted, and overrules any outcome
        but `done`. Either gives up its unique key at once. If the job has had claims, their number
        goes to the field `attempt` of its record, since the caller's may be stale. May be repeated,
        with the same answer.
        """

    def cancel_requests(self) -> set[str]:
        """The running jobs that are to be cancelled, and perhaps some that have just ended."""

    def write_record(
        self, owner: str, claim: Claim, fields: Mapping[str, bytes], durable: bool = False
    ) -> bool:
        """Only if the owner holds that very claim. Says whether it does."""


class Flows(Protocol):
    """Chains and batches. A store only counts; `tickd.flows` decides what the counts mean.

    However a job with a `flow` ends, that same step counts it by `ENDINGS`, and writes its `RESULT`
    or `FAILED` part. `Failures.retry` undoes that. When a count changes a flow's `stage`, the flow
    gets a new version and is due, until a change gives it a new state.

    A job that is cancelled with a result that ends in `REVIVABLE` is kept as a `STOPPED` part.
    """

    def read(self, ids: Sequence[str]) -> list[StoredFlow]: ...

    def due(self, limit: int) -> list[str]: ...

    def parts(
        self, flow: str, prefix: str, after: str = "", limit: int = 1
    ) -> list[tuple[str, bytes]]:
        """In the order of their keys."""

    def change(self, changes: Sequence[FlowChange], durable: bool = True) -> list[str]:
        """Returns those of the updates' flows that are due now. May be repeated."""


class Failures(Protocol):
    """The jobs that have failed for good."""

    def newest(self, queue: str = "", words: Sequence[str] = ()) -> Iterator[Failure]:
        """Read in pages, and without tracebacks.

        `words` are as for `Lookup.listed`, but each may also be in the error.
        """

    def ids(self, queue: str = "") -> list[str]:
        """Oldest first."""

    def count(self, queue: str = "") -> int: ...

    def find(self, job_id: str) -> Failure | None: ...

    def retry(self, ids: Sequence[str]) -> int:
        """Queue up to `BULK` jobs afresh, and count them. One whose unique key is taken stays."""

    def forget(self, ids: Sequence[str]) -> int:
        """Delete up to `BULK` jobs, and count them."""

    def prune(self, older_than: float) -> int:
        """The same for the oldest. Call it until it returns 0."""


class Statistics(Protocol):
    """Workers' reports on their jobs, and the sums that those are merged into.

    A store does not read either. `stores/job_stats.py` says what they mean.
    """

    def report(self, report_id: str, data: bytes) -> None:
        """May be repeated."""

    def read(self, keys: Sequence[str]) -> tuple[dict[str, bytes], dict[str, bytes]]:
        """All reports by id, and those of the sums that exist by key, as of one moment."""

    def merge(self, report_ids: Sequence[str], sums: Mapping[str, bytes]) -> None:
        """Delete the reports and write the sums, unless one of the reports is gone."""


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
    def lookup(self) -> Lookup: ...

    @property
    def flows(self) -> Flows: ...

    @property
    def failures(self) -> Failures: ...

    @property
    def statistics(self) -> Statistics: ...

    @property
    def control(self) -> Control: ...

    @property
    def mutex(self) -> Mutex: ...

    @property
    def history(self) -> History: ...

    @property
    def app_transactions(self) -> AppTransactions | None:
        """None unless the store can share a database with the app."""

    def check(self) -> list[str]:
        """Reach the store, and return warnings about how it is set up."""

    def unblock(self, lease: float) -> None:
        """Free what a vanished host, or a clock that was set back, holds up. Call it often."""

    def tidy(self) -> None:
        """Drop what has expired."""

    def close(self) -> None: ...


def try_write(store: Store) -> None:
    """Raises StoreError unless the store takes new data. A read proves nothing of that."""
    store.mutex.create(WRITE_TEST, "anyone", 1)
    store.mutex.forget(WRITE_TEST, "anyone")


def flows_of(outcomes: Sequence[Outcome]) -> list[str]:
    return list({outcome.claim.flow for outcome in outcomes if outcome.claim.flow})


def holds(jobs: Jobs, owner: str, claim: Claim) -> bool:
    """All of `confirm`, for a store that has nothing to make more durable."""
    return (claim.id, claim.attempt) in {(held.id, held.attempt) for held in jobs.held(owner)}
