"""`current_job()`: what a running job knows of itself, and may ask for."""

from collections.abc import Awaitable, Callable, Mapping
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any, ParamSpec, Protocol, TypeVar, cast, overload

from tickd.app.current_batch import CurrentBatch
from tickd.app.outages import with_retries, with_retries_async
from tickd.app.results import value_of
from tickd.app.steps import Steps
from tickd.flows.state import FlowStore, read_part
from tickd.model.errors import TickdError
from tickd.model.job import Claim, Membership
from tickd.model.job_status import Progress, checked_progress, progress_field
from tickd.model.units import Duration, parse_duration

P = ParamSpec("P")
T = TypeVar("T")


class JobsOwnStore(FlowStore, Protocol):
    """The store that a running job came from."""

    def write_record(self, claim: Claim, fields: Mapping[str, bytes]) -> bool: ...


class CurrentJob:
    """`release`, `fail` and `stop_worker` take effect when the job returns."""

    cancelled = False
    """Whether somebody has asked to cancel the job."""
    _progress: Progress | None = None
    _record: Mapping[str, bytes] = {}
    """Fields that an integration adds to the job's record. Assign a new mapping to change them."""
    _on_end: Callable[[Any], object] | None = None
    """An integration's listener for this job alone: it is told when that is done or cancelled."""
    _released: float | None = None
    _failure: BaseException | str | None = None
    _stop = False
    _steps: Steps | None = None
    _membership: Membership | None = None
    _store: JobsOwnStore
    _claim: Claim

    def __init__(
        self,
        job_id: str,
        name: str,
        queue: str,
        attempt: int,
        headers: dict[str, Any] | None = None,
    ) -> None:
        self.id = job_id
        self.name = name
        self.queue = queue
        self.attempt = attempt
        self.headers = headers or {}

    @cached_property
    def batch(self) -> CurrentBatch | None:
        """The innermost batch that the job is a member or a callback of."""
        if not (self._membership and self._membership.batch):
            return None
        return CurrentBatch(self._membership, self.id, self.name, self._store)

    @property
    def previous(self) -> Any:
        """The kept result of the chain's previous link, or None. A batch's result is a list."""
        return with_retries(self._read_previous)

    async def aprevious(self) -> Any:
        """`previous` for an async job. In a batch, or after one, it asks the store."""
        return await with_retries_async(self._read_previous)

    def step(self, name: str, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Call the function and store its result; or, if an earlier attempt has, return that."""
        return cast(T, self._own_steps().run(name, function, lambda: function(*args, **kwargs)))

    @overload
    async def astep(
        self, name: str, function: Callable[P, Awaitable[T]], /, *args: P.args, **kwargs: P.kwargs
    ) -> T: ...

    @overload
    async def astep(
        self, name: str, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T: ...

    async def astep(self, name: str, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """`step` for an async job. A plain function is called on the event loop."""
        return await self._own_steps().arun(name, function, lambda: function(*args, **kwargs))

    def progress(self, done: float, total: float | None = None, note: str = "") -> None:
        """Say how far the job is. It never waits for the store, so call it as often as you like."""
        self._progress = checked_progress(done, total, note)

    def release(self, delay: Duration = 0) -> None:
        """Put the job back in its queue, without spending a try."""
        self._released = parse_duration(delay)

    def fail(self, error: BaseException | str | None = None) -> None:
        """Fail the job for good, whatever tries are left."""
        self._failure = error or "the job called fail()"

    def stop_worker(self) -> None:
        """Have this worker replaced after the job."""
        self._stop = True

    def _fields(self) -> dict[str, bytes]:
        """All that is to be written to the job's record."""
        progress = progress_field(self._progress, self.attempt) if self._progress else {}
        return {**self._record, **progress, **(self._steps.unsaved if self._steps else {})}

    def _read_previous(self) -> Any:
        if not (self._membership and self._membership.previous):
            return None
        flows, copy = self._store.flows, self._membership.previous_result
        return value_of(copy or read_part(flows, *self._membership.previous), flows)

    def _own_steps(self) -> Steps:
        def read_record() -> Mapping[str, bytes]:
            job = self._store.lookup.find(self.id)
            return job.record if job else {}

        if self._steps is None:
            write_record = partial(self._store.write_record, self._claim)
            self._steps = Steps(read_record, write_record, self.fail)
        return self._steps


running: ContextVar[CurrentJob] = ContextVar("tickd.current_job")


def current_job() -> CurrentJob:
    try:
        return running.get()
    except LookupError:
        raise TickdError(
            "current_job() works only in a job that a worker is running, and not in threads that "
            "the job starts; in a test, use tickd.testing.inline() or tickd.testing.running(job)"
        ) from None
