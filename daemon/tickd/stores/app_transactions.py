"""What a store offers if it can share a database with the app. Only PostgreSQL's can."""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, Protocol

from tickd.model.errors import StoreError, StoreRefused
from tickd.model.flow import FlowChange
from tickd.model.job import NewJob

SUCCESSOR = "successor"
"""The field of a failed job's record that names the run which a transaction's dispatch added."""


class Statement(NamedTuple):
    """SQL whose result is one string. It has a `{}` for each of its values."""

    sql: str
    values: tuple[str, ...] = ()

    def __repr__(self) -> str:
        """Without its values, which an error reporter would send."""
        return f"<Statement {self.sql}>"

    def with_placeholders(self, pattern: str) -> str:
        """The SQL with a driver's placeholders. A `{}` in `pattern` is the value's position."""
        return self.sql.format(*map(pattern.format, range(len(self.values))))


class Route(NamedTuple):
    """All connections that were made in one way. What a driver does not tell is empty."""

    label: str = ""
    host: str = ""
    port: int = 0
    database: str = ""
    user: str = ""


Request = tuple[Statement, Callable[[str], list[str]]]
"""A statement, and what turns its answer into ids."""

Exchange = Generator[Statement | Callable[[], str], str, str]
"""Yields statements for the app's connection, and calls that may block. It is sent each answer.

So plain and async connections share one implementation.
"""


class RoleRefused(StoreRefused):
    """The app's role has no rights in the store. Its transaction can go on."""


class AppTransactions(Protocol):
    """Pushing inside a transaction of the app. The caller runs the statements on its connection."""

    @property
    def passes_expired_twins(self) -> bool:
        """If not, the caller must drop an expired job that holds a key, and push again."""

    def admit(self, route: Route) -> Exchange:
        """Raises `ConfigError` unless the route leads to the store's database, or `RoleRefused`."""

    def check(self) -> Exchange:
        """As `admit`, but it changes nothing in the store."""

    def run(self, route: Route, statement: Statement) -> Exchange:
        """Admit the route, and return the statement's answer."""

    def push(self, jobs: Sequence[NewJob], dispatcher: str = "") -> Request:
        """As `Jobs.push`, but keys are taken after the commit. `dispatcher` is the running job."""

    def change(self, change: FlowChange) -> Request:
        """As `Flows.change`, for one that only makes new flows."""

    def explained(self, state: str, message: str) -> StoreError | None:
        """For a failed statement. None if the app is to repeat its transaction on this SQLSTATE."""
