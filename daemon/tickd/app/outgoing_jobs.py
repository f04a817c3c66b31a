"""Sending the jobs of a `dispatch` or a `dispatch_many`."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from tickd.app.app_connections import AppConnection, AsyncAppConnection
from tickd.app.cancelling import drop_if_expired
from tickd.app.connection import Destination
from tickd.app.current import running
from tickd.app.follow_ups import KEEP_ALIAS, push_follow_up
from tickd.app.handle import Handle
from tickd.app.in_transaction import arun_inside, run_inside
from tickd.app.off_the_loop import off_the_loop
from tickd.app.outgoing import Handles, Outgoing
from tickd.model.job import NewJob

if TYPE_CHECKING:
    from tickd.app.stand_in import StandIn


class _EarlyHandle(Handle[Any]):
    """For a job that is yet to be sent. If the app has read its id, that id must stay good."""

    __slots__ = ("_id", "was_read")

    @property
    def id(self) -> str:
        self.was_read = True
        return self._id

    @id.setter
    def id(self, job_id: str) -> None:
        self._id, self.was_read = job_id, False


class OutgoingJobs(Outgoing):
    __slots__ = ()

    def send_inside(self, connection: AppConnection) -> Handles:
        store = self._transactions_of(destination := self.destination())

        def push(jobs: list[NewJob]) -> list[str]:
            return run_inside(store, connection, store.push(jobs, _running_id()))

        ids = push(self.jobs)
        if not store.passes_expired_twins:
            ids = self._past_expired(destination, ids, push)
        return self._handles(destination, ids)

    def postpone(self) -> tuple[Handles, Callable[[], object]]:
        """The handles are updated at the sending, since only that finds the duplicates."""
        destination, since = self.destination(), time.monotonic()
        store, keeps = self._options.store, bool(self._options.keep_result)
        handles = [
            _EarlyHandle(job.id, False, store, self._name, keeps, destination) for job in self.jobs
        ]

        def send() -> None:
            waited = time.monotonic() - since
            self.jobs = [
                job if job.debounce else replace(job, delay=max(job.delay - waited, 0.0))
                for job in self.jobs
            ]
            sent, aliases = self._send_to(destination), {}
            # A unique job that dispatches itself would otherwise run again and again.
            (covered := self.see_the_commit).update([_running_id()], (job.id for job in self.jobs))
            for job, handle, stored in zip(self.jobs, handles, sent, strict=True):
                if job.unique and stored.id not in covered:
                    stored.id = push_follow_up(destination, job, stored.id)
                    covered.add(stored.id)
                if stored.id != job.id and handle.was_read:
                    aliases[job.id] = stored.id
                handle.id, handle.duplicate = stored.id, stored.duplicate
            if aliases:
                longest = max(job.delay + job.longest_delay for job in self.jobs)
                destination.lookup.alias(aliases, longest + self._options.keep_result + KEEP_ALIAS)

        return list(handles), send

    @property
    def _is_empty(self) -> bool:
        return not self.jobs

    def _send_to(self, destination: Destination) -> Handles:
        push = destination.jobs.push
        return self._handles(destination, self._past_expired(destination, push(self.jobs), push))

    async def _asend_to(self, stand_in: "StandIn") -> Handles:
        return self._handles(stand_in, await stand_in.apush(self.jobs))

    async def _asend_inside(self, connection: AsyncAppConnection) -> Handles:
        store = self._transactions_of(destination := self.destination())
        ids = await arun_inside(store, connection, store.push(self.jobs, _running_id()))
        may_be_blocked = self._options.unique and not store.passes_expired_twins
        if may_be_blocked and (
            again := await off_the_loop(self._blocked_by_expired, destination, ids)
        ):
            new = await arun_inside(store, connection, store.push(again))
            ids = self._with_new_ids(ids, again, new)
        return self._handles(destination, ids)

    def _past_expired(
        self, destination: Destination, ids: list[str], push: Callable[[list[NewJob]], list[str]]
    ) -> list[str]:
        if self._options.unique and (again := self._blocked_by_expired(destination, ids)):
            ids = self._with_new_ids(ids, again, push(again))
        return ids

    def _blocked_by_expired(self, destination: Destination, holders: list[str]) -> list[NewJob]:
        """Drop the expired jobs that hold our unique keys, and return the jobs to push again.

        An expired job keeps its key until it is dropped.
        """
        others = set(holders) - {job.id for job in self.jobs}
        dropped = {holder for holder in others if drop_if_expired(destination, holder)}
        return [job for job, holder in zip(self.jobs, holders, strict=True) if holder in dropped]

    def _with_new_ids(self, ids: list[str], again: list[NewJob], new: list[str]) -> list[str]:
        by_job = {job.id: holder for job, holder in zip(again, new, strict=True)}
        return [by_job.get(job.id, holder) for job, holder in zip(self.jobs, ids, strict=True)]

    def _handles(self, destination: Destination, ids: list[str]) -> Handles:
        store, keeps = self._options.store, bool(self._options.keep_result)
        return [
            Handle(stored, stored != job.id, store, self._name, keeps, destination)
            for job, stored in zip(self.jobs, ids, strict=True)
        ]


def _running_id() -> str:
    return current.id if (current := running.get(None)) else ""
