"""The app's own connections to its database, as `options(connection=…)` takes them.

Their libraries are not imported here: an app that has such a connection has loaded its own.
"""

import sys
from contextlib import suppress
from operator import attrgetter
from typing import Any, Protocol

from tickd.model.errors import ConfigError
from tickd.stores.app_transactions import Route, Statement

_WANTED = "must be a psycopg 3 connection, or a SQLAlchemy connection or session"
_TWO_PHASES = "a two-phase transaction cannot wake a worker; dispatch after its commit instead"
_HINTS = {
    "Engine": "; pass the one from engine.begin()",
    "AsyncEngine": "; pass the one from engine.begin()",
    "sessionmaker": "; pass a session that it has made",
    "async_sessionmaker": "; pass a session that it has made",
    "Cursor": "; pass cursor.connection",
    "AsyncCursor": "; pass cursor.connection",
    "ConnectionPool": "; pass the one from pool.connection()",
    "AsyncConnectionPool": "; pass the one from pool.connection()",
    "ConnectionProxy": '; with "tickd.django" installed, a dispatch joins atomic() by itself',
    "DatabaseWrapper": '; with "tickd.django" installed, a dispatch joins atomic() by itself',
}


class AppConnection(Protocol):
    """Runs statements through the app's library, which may begin its transaction lazily."""

    def route(self) -> Route: ...

    def ask(self, statement: Statement) -> str: ...


class AsyncAppConnection:
    """`AppConnection` for async libraries. It is a base class so that `isinstance` can tell."""

    async def route(self) -> Route:
        raise NotImplementedError

    async def ask(self, statement: Statement) -> str:
        raise NotImplementedError


def app_connection(value: Any) -> AppConnection | AsyncAppConnection | None:
    """Wrap the value of `connection=`. Raises ValueError if it is of no known kind."""
    if value is None:
        return None
    if _is(value, "psycopg", "Connection"):
        return _Psycopg(value)
    if _is(value, "psycopg", "AsyncConnection"):
        return _AsyncPsycopg(value)
    if _is(value, "sqlalchemy.orm", "scoped_session") or _is(
        value, "sqlalchemy.ext.asyncio", "async_scoped_session"
    ):
        value = value()
    if _is(value, "sqlalchemy.engine", "Connection") or _is(value, "sqlalchemy.orm", "Session"):
        return _SqlAlchemy(value)
    if _is(value, "sqlalchemy.ext.asyncio", "AsyncConnection", "AsyncSession"):
        return _AsyncSqlAlchemy(value)
    kind = type(value)
    name = f"{kind.__module__.partition('.')[0]}.{kind.__name__}".removeprefix("builtins.")
    raise ValueError(f"{_WANTED}, not a {name}{_HINTS.get(kind.__name__, '')}")


def route_of(driver: Any, label: str = "") -> Route:
    """Where a connection of psycopg, psycopg2 or asyncpg was made to."""
    with suppress(AttributeError):
        return Route(label, *attrgetter("host", "port", "dbname", "user")(driver.info))
    with suppress(AttributeError, TypeError, ValueError):
        address = driver._addr
        host, port = address.rsplit("/.s.PGSQL.") if isinstance(address, str) else address
        return Route(label, host, int(port), driver._params.database, driver._params.user)
    return Route(label)


def as_text(answer: object) -> str:
    """psycopg gives bytes if the connection's encoding is SQL_ASCII."""
    return answer.decode() if isinstance(answer, bytes) else str(answer)


def _is(value: object, module: str, *classes: str) -> bool:
    loaded = sys.modules.get(module)
    return any(isinstance(value, getattr(loaded, name, ())) for name in classes)


class _Psycopg:
    def __init__(self, connection: Any) -> None:
        self._connection = connection

    def route(self) -> Route:
        if getattr(self._connection, "_tpc", None):
            raise ConfigError.at("connection", _TWO_PHASES)
        return route_of(self._connection)

    def ask(self, statement: Statement) -> str:
        from psycopg import Cursor, rows

        # Not the connection's own kind of cursor, which may have other placeholders and rows.
        with Cursor(self._connection, row_factory=rows.tuple_row) as cursor:
            cursor.execute(statement.with_placeholders("%s"), statement.values)
            return as_text(cursor.fetchall()[0][0])


class _AsyncPsycopg(AsyncAppConnection):
    def __init__(self, connection: Any) -> None:
        self._connection = connection

    async def route(self) -> Route:
        return _Psycopg(self._connection).route()

    async def ask(self, statement: Statement) -> str:
        from psycopg import AsyncCursor, rows

        async with AsyncCursor(self._connection, row_factory=rows.tuple_row) as cursor:
            await cursor.execute(statement.with_placeholders("%s"), statement.values)
            return as_text((await cursor.fetchall())[0][0])


class _SqlAlchemy:
    def __init__(self, connection_or_session: Any) -> None:
        self._given = connection_or_session

    def route(self) -> Route:
        connection = self._connection()
        if (kind := connection.dialect.name) != "postgresql":
            why = f"it leads to a {kind} database, and a job can commit only with PostgreSQL's data"
            raise ConfigError.at("connection", why)
        if _is(connection.get_transaction(), "sqlalchemy.engine", "TwoPhaseTransaction"):
            raise ConfigError.at("connection", _TWO_PHASES)
        # The label tells engines apart whose driver does not say where it has connected.
        label = f"{id(connection.engine.pool)} {connection.engine.url}"
        return route_of(connection.connection.driver_connection, label)

    def ask(self, statement: Statement) -> str:
        from sqlalchemy import text

        values = {f"value{nth}": value for nth, value in enumerate(statement.values)}
        sql = text(statement.with_placeholders(":value{}"))
        return as_text(self._connection().scalar(sql, values))

    def _connection(self) -> Any:
        from sqlalchemy.exc import UnboundExecutionError

        try:
            is_session = _is(self._given, "sqlalchemy.orm", "Session")
            return self._given.connection() if is_session else self._given
        except UnboundExecutionError:
            why = "the session has no single database; pass the right one's session.connection(…)"
            raise ConfigError.at("connection", why) from None


class _AsyncSqlAlchemy(AsyncAppConnection):
    def __init__(self, connection_or_session: Any) -> None:
        self._run_sync = connection_or_session.run_sync

    async def route(self) -> Route:
        route: Route = await self._run_sync(lambda given: _SqlAlchemy(given).route())
        return route

    async def ask(self, statement: Statement) -> str:
        return str(await self._run_sync(lambda given: _SqlAlchemy(given).ask(statement)))
