"""What `dispatch` and `find` return."""

import itertools
import math
import re
import time
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, Generic, TypeVar, cast

from tickd.app.cancelling import cancel_jobs
from tickd.app.connection import Destination, connections
from tickd.app.off_the_loop import off_the_loop
from tickd.app.registry import registry
from tickd.app.results import value_of
from tickd.app.sqs_destination import SqsDestination
from tickd.flows.advancing import cancel_flow
from tickd.flows.rules import result_of
from tickd.flows.state import Flow, read_flow, read_part
from tickd.flows.status import status_of_flow
from tickd.model.errors import JobCancelled, JobError, TickdError
from tickd.model.ids import ID_LENGTH
from tickd.model.job import StoredJob
from tickd.model.job_outcomes import WHY_DROPPED
from tickd.model.job_status import JobStatus, status_of
from tickd.model.payload import payload_or_blank
from tickd.model.text import redact
from tickd.model.units import Duration, parse_duration
from tickd.stores.app_transactions import SUCCESSOR

R_co = TypeVar("R_co", covariant=True)

_ID = re.compile(f"[0-9a-f]{{{ID_LENGTH}}}")
_LONGEST_PAUSE = 0.1
_GONE = "the job is gone: there never was one, or its result is not kept any more"
_NO_RESULT = "this job keeps no result; define it with @job(keep_result=True)"


class Handle(Generic[R_co]):
    """A job, a chain or a batch that is in the store, or has been.

    `duplicate` is true if a unique or debounced job was there already; `id` is then that job's.
    """

    __slots__ = ("_destination", "_job", "_keeps_result", "_store", "duplicate", "id")

    def __init__(
        self,
        job_id: str,
        duplicate: bool = False,
        _store: str | None = None,
        _job: str = "",
        _keeps_result: bool | None = None,
        _destination: Destination | None = None,
    ) -> None:
        """The private parameters are None or empty where they are not known."""
        self.id = job_id
        self.duplicate = duplicate
        self._store = _store
        self._job = _job
        self._keeps_result = _keeps_result
        self._destination = _destination

    def __repr__(self) -> str:
        return f"<tickd.Handle {self.id}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Handle) and other.id == self.id

    def __hash__(self) -> int:
        return hash(self.id)

    def __reduce__(self) -> tuple[object, ...]:
        """A store's URL is not pickled if it has a password. The app's stores are searched then."""
        store = self._store if self._store == redact(self._store or "") else None
        return Handle, (self.id, self.duplicate, store, self._job, self._keeps_result)

    def status(self) -> JobStatus:
        if not (job := self._find()) and (flow := self._find_flow()):
            return status_of_flow(self._found_in, flow)
        return status_of(job)

    def cancel(self) -> bool:
        """Remove the job if it waits, and ask it to stop if it runs. True if it had not ended."""
        if job := self._find():
            return bool(cancel_jobs(self._found_in, [job]))
        return bool(self._find_flow()) and cancel_flow(self._found_in, self.id)

    def result(self, timeout: Duration | None = None) -> R_co:
        """Wait for the job's return value: for a chain its last link's, for a batch a list.

        Raises `JobError` if the job fails for good, is cancelled or expires, and `TimeoutError` if
        the time runs out.
        """
        for pause, thorough in self._poll_times(timeout):
            time.sleep(pause)
            if (stored := self._poll(thorough)) is not None:
                return self._value_of(stored)
        raise TimeoutError(f"job {self.id} has no result yet")

    async def astatus(self) -> JobStatus:
        return await off_the_loop(self.status)

    async def acancel(self) -> bool:
        return await off_the_loop(self.cancel)

    async def aresult(self, timeout: Duration | None = None) -> R_co:
        import asyncio

        for pause, thorough in self._poll_times(timeout):
            await asyncio.sleep(pause)
            if (stored := await off_the_loop(self._poll, thorough)) is not None:
                return await off_the_loop(self._value_of, stored)
        raise TimeoutError(f"job {self.id} has no result yet")

    def _find(self) -> StoredJob | None:
        for destination in self._destinations():
            if job := destination.lookup.find(self.id):
                if successor := job.record.get(SUCCESSOR):
                    job = destination.lookup.find(successor.decode()) or job
                if self._job and status_of(job).job not in (self._job, None):
                    return None
                self._destination = destination
                return job
        return None

    def _find_flow(self) -> Flow | None:
        for destination in () if self._job else self._destinations():
            if flow := read_flow(destination.flows, self.id):
                self._destination = destination
                return flow
        return None

    @property
    def _found_in(self) -> Destination:
        return next(self._destinations())

    def _destinations(self) -> Iterator[Destination]:
        """The stores to search. There are none for a malformed id, which may be user input."""
        if not (isinstance(self.id, str) and _ID.fullmatch(self.id)):
            return iter([])
        if self._destination:
            return iter([self._destination])
        if self._store is not None:
            return iter([connections.destination(self._store)])
        named = (job._options.store for job in list(registry.values()))
        return _stores_among(dict.fromkeys(["", *connections.urls_in_use(), *named]))

    def _poll(self, thorough: bool) -> bytes | None:
        """The stored result, if there is one yet. A `thorough` poll raises if none can come."""
        if self._keeps_result is not None:
            lookup = self._found_in.lookup  # SQS refuses here, whatever the job keeps.
            if not self._keeps_result:
                raise TickdError(_NO_RESULT)
            stored = lookup.result(self.id)
            if stored is not None or not thorough:
                return stored
        job = self._find()
        if job and job.result:
            return job.result
        if job is None and (flow := self._find_flow()):
            return self._poll_flow(flow)
        if job is None or (status := status_of(job)).state in ("failed", "expired"):
            raise JobError(_GONE if job is None else status.error or WHY_DROPPED["expired"])
        if self._keeps_result is None:
            self._keeps_result = bool(payload_or_blank(job.payload).keep_result)
            return self._poll(thorough=False)
        return None

    def _poll_flow(self, flow: Flow) -> bytes | None:
        store, kind = self._found_in, flow.state.kind
        if flow.outcome == "cancelled":
            raise JobCancelled(f"the {kind} was cancelled")
        if flow.outcome == "failed":
            why = status_of_flow(store, flow).error or "a job of it was forgotten"
            raise JobError(f"the {kind} has failed: {why}")
        if flow.outcome == "done":
            return result_of(flow, partial(read_part, store.flows, flow.id)) or b"{}"
        if store is connections.stand_in():
            raise TickdError(f"the {kind} has not run to its end; use tickd.testing.inline()")
        return None

    def _poll_times(self, timeout: Duration | None) -> Iterator[tuple[float, bool]]:
        """The pause before each poll, and whether it is thorough: every tenth is, and the last."""
        deadline = time.monotonic() + (math.inf if timeout is None else parse_duration(timeout))
        pause = 0.0
        for number in itertools.count(1):
            left = max(deadline - time.monotonic(), 0)
            yield min(pause, left), left <= pause or number % 10 == 0
            if left <= pause:
                return
            pause = min(max(pause * 1.5, 0.002), _LONGEST_PAUSE)

    def _value_of(self, stored: bytes) -> R_co:
        return cast(R_co, value_of(stored, self._found_in.flows, self._job))


def _stores_among(urls: Iterable[str]) -> Iterator[Destination]:
    """The real stores among these. If there is only SQS, it is yielded so that it can refuse."""
    sqs, has_store = None, False
    for destination in map(connections.destination, urls):
        if isinstance(destination, SqsDestination):
            sqs = destination
        else:
            has_store = True
            yield destination
    if sqs and not has_store:
        yield sqs


def find(job_id: str) -> Handle[Any]:
    """The handle of any job or flow. The store is not asked yet, and an unknown id is `gone`."""
    return Handle(job_id)
