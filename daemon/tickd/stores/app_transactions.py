"""What a store offers if it can share a database with the app. Only PostgreSQL's can."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, Protocol

from tickd.model.errors import StoreError
from tickd.model.flow import FlowChange
from tickd.model.job import NewJob


class Statement(NamedTuple):
    """SQL whose result is one string. It has a `{}` for each of its values."""

    sql: str
    values: tuple[str, ...]

    def __repr__(self) -> str:
        """Without its values, which an error reporter would send."""
        return f"<Statement {self.sql}>"

    def with_placeholders(self, pattern: str) -> str:
        """The SQL with a driver's placeholders. A `{}` in `pattern` is the value's position."""
        return self.sql.format(*map(pattern.format, range(len(self.values))))


Request = tuple[Statement, Callable[[str], list[str]]]
"""A statement, and what turns its answer into ids."""


class AppTransactions(Protocol):
    """Pushing inside a transaction of the app. The caller runs the statements on its connection.

    A route stands for all connections that were made to one address.
    """

    @property
    def identity(self) -> Statement:
        """Asks which database a connection leads to."""

    def has_admitted(self, route: Hashable) -> bool: ...

    def admit(self, route: Hashable, identity: str) -> None:
        """Raises `ConfigError` unless that is the store's own database."""

    def push(self, jobs: Sequence[NewJob]) -> Request:
        """As `Jobs.push`."""

    def change(self, change: FlowChange) -> Request:
        """As `Flows.change`."""

    def explained(self, state: str, message: str) -> StoreError | None:
        """For a failed statement. None if the app is to repeat its transaction on this SQLSTATE."""
