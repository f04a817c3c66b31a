"""Jobs on their way to the store: at once, inside a transaction, or after its commit."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from msgspec.structs import replace

from tickd.app import framework
from tickd.app.app_connections import AppConnection, AsyncAppConnection
from tickd.app.by_id import drop_if_expired
from tickd.app.connection import Destination, connections
from tickd.app.handle import Handle
from tickd.app.joining import apush_inside, push_inside
from tickd.app.off_the_loop import off_the_loop
from tickd.app.options import Options
from tickd.model.errors import ConfigError
from tickd.model.job import NewJob
from tickd.stores.app_transactions import AppTransactions

Handles = list[Handle[Any]]


class Outgoing:
    __slots__ = ("_name", "_options", "jobs")

    def __init__(self, name: str, options: Options, jobs: list[NewJob]) -> None:
        self._name = name
        self._options = options
        self.jobs = jobs

    def destination(self) -> Destination:
        return connections.destination(self._options.store)

    def send(self) -> Handles:
        connection, follow = self._options.connection, framework.follow_transaction
        if isinstance(connection, AsyncAppConnection):
            raise self._refusal("it is async, so use `await` with adispatch or adispatch_many")
        if not self.jobs:
            return []
        if connection and not connections.stand_in():
            return self.send_inside(connection)
        if follow and self._follows and (handles := follow(self)):
            return handles
        return self._send_to(self.destination())

    async def asend(self) -> Handles:
        connection, follow = self._options.connection, framework.afollow_transaction
        if connection and not isinstance(connection, AsyncAppConnection):
            raise self._refusal("it is not async, and would block the event loop; use dispatch")
        if not self.jobs:
            return []
        if follow and self._follows and (handles := await follow(self)):
            return handles
        if stand_in := connections.stand_in():
            return self._handles(stand_in, await stand_in.apush(self.jobs))
        if isinstance(connection, AsyncAppConnection):
            return await self._asend_inside(connection)
        return await off_the_loop(lambda: self._send_to(self.destination()))

    def send_inside(self, connection: AppConnection) -> Handles:
        destination = self.destination()
        return self._push(destination, partial(push_inside, self._joined(destination), connection))

    def postpone(self) -> tuple[Handles, Callable[[], None]]:
        """The handles, and what sends the jobs. Only then is it known which are duplicates."""
        destination, since = self.destination(), time.monotonic()
        handles = self._handles(destination, [job.id for job in self.jobs])

        def send() -> None:
            waited = time.monotonic() - since
            self.jobs = [replace(job, delay=max(job.delay - waited, 0.0)) for job in self.jobs]
            sent = self._send_to(destination)
            for handle, stored in zip(handles, sent, strict=True):
                handle.id, handle.duplicate = stored.id, stored.duplicate

        return list(handles), send

    @property
    def _follows(self) -> bool:
        return self._options.after_commit and not self._options.connection

    def _send_to(self, destination: Destination) -> Handles:
        return self._push(destination, destination.jobs.push)

    def _push(self, destination: Destination, push: Callable[[list[NewJob]], list[str]]) -> Handles:
        ids = push(self.jobs)
        if self._options.unique and (again := self._behind_expired(destination, ids)):
            ids = self._with_new_ids(ids, again, push(again))
        return self._handles(destination, ids)

    async def _asend_inside(self, connection: AsyncAppConnection) -> Handles:
        destination = self.destination()
        push = partial(apush_inside, self._joined(destination), connection)
        ids = await push(self.jobs)
        if self._options.unique and (
            again := await off_the_loop(self._behind_expired, destination, ids)
        ):
            ids = self._with_new_ids(ids, again, await push(again))
        return self._handles(destination, ids)

    def _behind_expired(self, destination: Destination, holders: list[str]) -> list[NewJob]:
        """A job that has expired keeps its unique key until somebody comes across it."""
        others = set(holders) - {job.id for job in self.jobs}
        dropped = {holder for holder in others if drop_if_expired(destination.lookup, holder)}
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

    def _joined(self, destination: Destination) -> AppTransactions:
        if destination.app_transactions is None:
            raise self._refusal(
                "the store is not PostgreSQL, so a job cannot commit with your data; "
                "dispatch after the commit instead"
            )
        return destination.app_transactions

    def _refusal(self, why: str) -> ConfigError:
        return ConfigError.at(f"job {self._name}: connection", why)
