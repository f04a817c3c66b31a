"""A dispatch on its way to the store: at once, inside a transaction, or after its commit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from tickd.app import framework
from tickd.app.app_connections import AppConnection, AsyncAppConnection
from tickd.app.connection import Destination, connections
from tickd.app.handle import Handle
from tickd.app.off_the_loop import off_the_loop
from tickd.app.options import Options
from tickd.app.sqs_destination import SqsDestination
from tickd.model.errors import ConfigError
from tickd.model.job import NewJob
from tickd.stores.app_transactions import AppTransactions

if TYPE_CHECKING:
    from tickd.app.stand_in import StandIn

Handles = list[Handle[Any]]


class Outgoing(ABC):
    """Chooses how to send. A subclass knows what is sent."""

    __slots__ = ("_name", "_options", "jobs", "see_the_commit")
    see_the_commit: set[str]
    """For `postpone`: the ids of the jobs that are known to start after the commit."""

    def __init__(self, name: str, options: Options, jobs: list[NewJob]) -> None:
        self._name = name
        self._options = options
        self.jobs = jobs
        """The jobs that the caller gets handles for. A flow has none here."""

    def destination(self) -> Destination:
        return connections.destination(self._options.store)

    def send(self) -> Handles:
        connection, follow = self._options.connection, framework.follow_transaction
        if isinstance(connection, AsyncAppConnection):
            raise self._refusal("it is async, so use `await` with adispatch or adispatch_many")
        if self._is_empty:
            return []
        if connection and not connections.stand_in():
            return self.send_inside(connection)
        if follow and self._follows_transaction and (handles := follow(self)):
            return handles
        return self._send_to(self.destination())

    async def asend(self) -> Handles:
        connection, follow = self._options.connection, framework.follow_transaction
        if connection and not isinstance(connection, AsyncAppConnection):
            raise self._refusal("it is not async, and would block the event loop; use dispatch")
        if self._is_empty:
            return []
        if follow and self._follows_transaction:
            handles = await framework.in_transaction_thread(lambda: follow(self))
            if handles:
                return handles
        if stand_in := connections.stand_in():
            return await self._asend_to(stand_in)
        if isinstance(connection, AsyncAppConnection):
            return await self._asend_inside(connection)
        return await off_the_loop(lambda: self._send_to(self.destination()))

    @abstractmethod
    def send_inside(self, connection: AppConnection) -> Handles: ...

    @abstractmethod
    def postpone(self) -> tuple[Handles, Callable[[], object]]:
        """Return the handles now, and a function that sends later."""

    @abstractmethod
    def _send_to(self, destination: Destination) -> Handles: ...

    @abstractmethod
    async def _asend_to(self, stand_in: "StandIn") -> Handles: ...

    @abstractmethod
    async def _asend_inside(self, connection: AsyncAppConnection) -> Handles: ...

    @property
    def _is_empty(self) -> bool:
        return False

    @property
    def _follows_transaction(self) -> bool:
        return self._options.after_commit and not self._options.connection

    def _transactions_of(self, destination: Destination) -> AppTransactions:
        if isinstance(destination, SqsDestination):
            raise destination.refusal("join your transaction")
        if destination.app_transactions is None:
            raise self._refusal(
                "the store is not PostgreSQL, so a job cannot commit with your data; "
                "dispatch after the commit instead"
            )
        return destination.app_transactions

    def _refusal(self, why: str) -> ConfigError:
        return ConfigError.at(f"job {self._name}: connection", why)
