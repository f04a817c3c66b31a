"""A process's connection to one schema, made on first use and again after any failure."""

import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from tickd.model.errors import StoreRefused
from tickd.model.text import redact
from tickd.stores.postgres import errors
from tickd.stores.postgres.address import parse_address
from tickd.stores.postgres.errors import Dropped, Fault, Rejected, Silent, Unfit, explained
from tickd.stores.postgres.migration import Migration
from tickd.stores.postgres.schema import VERSION, in_schema, schema_of
from tickd.stores.postgres.values import Value, as_parameter

if TYPE_CHECKING:
    from tickd.stores.postgres.connection import Connection, Row

T = TypeVar("T")

_ATTEMPTS = 3
_SLOW_TIMEOUT = 60.0
_RECONNECT_EVERY = 2.0
_LOOK_EVERY = 5.0
_OLDEST_SERVER = 14
_GREETING = """
    SELECT pg_backend_pid(), current_setting('server_version_num')::int / 10000,
        current_setting('transaction_isolation'), extract(epoch FROM backend_start)::text
    FROM pg_stat_get_activity(pg_backend_pid())"""
_END_SESSION = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_get_activity($1)
    WHERE extract(epoch FROM backend_start)::text = $2"""
# The server gives up on a silent client as soon as the client would on it, and so frees its locks.
_SESSION_SETTINGS = """
    SELECT set_config(name, value, false) FROM (VALUES
        ('default_transaction_isolation', 'read committed'), ('lock_timeout', '3s'),
        ('statement_timeout', '0'), ('transaction_timeout', '0'), ('idle_session_timeout', '0'),
        ('tcp_user_timeout', $1), ('tcp_keepalives_idle', '10'), ('tcp_keepalives_interval', '5')
    ) AS settings (name, value) WHERE current_setting(name, true) IS NOT NULL"""
_MAY_STORE = re.compile(r"\bINSERT\b|\btickd\.(?!clock\b)\w+\(")


@dataclass
class _Session:
    lock: Any = field(default_factory=lambda: threading.RLock())  # Late, so gevent can patch.
    connection: "Connection | None" = None
    reconnects_at: float = 0.0
    given_up: "Connection | None" = None
    """A connection that went silent. Its session may live on, as while waiting for a standby."""


class Client:
    """Every statement is a transaction of its own, and must be safe to repeat.

    A `visitor` updates no schema, and makes one only to store something. Until then it finds no
    rows.
    """

    def __init__(self, url: str, namespace: str, visitor: bool = False) -> None:
        self.name = redact(url)
        self.schema = schema_of(namespace)
        self._address = parse_address(url)
        self.timeout = self._address.timeout
        # By process: a forked child must neither use its parent's connection nor close it.
        self._sessions: dict[int, _Session] = {}
        self._is_visitor = visitor
        self._migration, self._looks_again_at = Migration(self.schema, self.timeout), 0.0

    @property
    def version(self) -> int:
        """The schema's version. It costs nothing once that is the latest. Raises `StoreError`."""
        migration = self._migration
        if migration.version < VERSION and time.monotonic() >= self._looks_again_at:
            self._use(migration.look)
            self._looks_again_at = time.monotonic() + _LOOK_EVERY * bool(migration.version)
        return migration.version

    @property
    def why_outdated(self) -> str:
        return self._migration.obstacle if self.version < VERSION else ""

    @property
    def connection(self) -> "Connection | None":
        """A new object after each reconnect, which loses all that a session has."""
        return self._session().connection

    def run(self, sql: str, *values: Value, slow: bool = False, often: bool = False) -> "list[Row]":
        """A `slow` statement grows with the data, and one that is run `often` is prepared."""
        named, parameters = in_schema(sql, self.schema), list(map(as_parameter, values))
        timeout = max(self.timeout, _SLOW_TIMEOUT * slow)

        def send(connection: "Connection") -> "list[Row]":
            if not (self._migration.version or named == sql or self._has_schema(connection, sql)):
                return []
            return connection.run(named, parameters, timeout, often, untimed=slow)

        return self._use(send)

    def update_schema(self) -> None:
        """Try again what was not possible when the connection was made."""
        if self._migration.version < VERSION:
            self._use(self._migration.apply)

    def _has_schema(self, connection: "Connection", sql: str) -> bool:
        """For a visitor that has found none so far. It is made now if the statement needs it."""
        if _MAY_STORE.search(sql):
            self._migration.apply(connection)
        else:
            self._migration.look(connection)
        return bool(self._migration.version)

    def _use(self, action: "Callable[[Connection], T]") -> T:
        session, attempts_left = self._session(), _ATTEMPTS
        with session.lock:
            while True:
                attempts_left -= 1
                try:
                    session.connection = session.connection or self._connect(session)
                    return action(session.connection)
                except Fault as fault:
                    if not (self._mend(fault, session) and attempts_left):
                        raise explained(fault, self.name) from None
                except BaseException:  # Such as a job's timeout. An answer may be on its way.
                    self.close()
                    raise

    def value(self, sql: str, *values: Value, slow: bool = False, often: bool = False) -> Any:
        """The first column of the first row, or None if there is no row."""
        rows = self.run(sql, *values, slow=slow, often=often)
        return rows[0][0] if rows else None

    def wait_for_notification(self, timeout: float, interrupt: int = -1) -> set[bytes]:
        """It never raises: the caller's next query shows whether anything is wrong."""
        session = self._session()
        with session.lock:
            try:
                if session.connection:
                    return session.connection.wait_for_notification(timeout, interrupt)
            except Fault:
                self.close()
        return set()

    def close(self) -> None:
        session = self._session()
        with session.lock:
            connection, session.connection = session.connection, None
            if connection:
                connection.close()

    def _session(self) -> _Session:
        """Made late, so that its lock is gevent's if the app has patched."""
        return self._sessions.get(pid := os.getpid()) or self._sessions.setdefault(pid, _Session())

    def _mend(self, fault: Fault, session: _Session) -> bool:
        """Prepare for another attempt, and say whether one is worth making at once."""
        was_connected = session.connection is not None
        if isinstance(fault, Silent) and was_connected:
            session.given_up = session.connection
        if not isinstance(fault, Rejected):
            self.close()
            return was_connected and isinstance(fault, Dropped)  # Timeouts would only add up.
        # A new connection makes the schema again if it is gone, and may find a new primary.
        is_stale = fault.state in (*errors.MISSING, errors.READ_ONLY)
        if is_stale and time.monotonic() >= session.reconnects_at:
            session.reconnects_at = time.monotonic() + _RECONNECT_EVERY
            self.close()
            return True
        if fault.state == errors.CANCELLED and session.connection:
            session.connection.has_timed_out = True
        return fault.state in (errors.DEADLOCK, errors.CANCELLED)

    def _connect(self, session: _Session) -> "Connection":
        connection = load_driver()(self._address)
        try:
            self._greet(connection)
            if (old := session.given_up) and old.is_direct:
                which = [as_parameter(old.pid), as_parameter(old.began)]
                with suppress(Rejected):
                    connection.run(_END_SESSION, which, self.timeout)
            session.given_up = None
        except BaseException:
            connection.close()
            raise
        return connection

    def _greet(self, connection: "Connection") -> None:
        pid, server, isolation, connection.began = connection.run(_GREETING, [], self.timeout)[0]
        if server < _OLDEST_SERVER:
            raise Unfit(f"this is PostgreSQL {server}, and tickd needs 14 or later")
        connection.is_direct = pid == connection.pid  # A pooler makes up its own number.
        if connection.is_direct:
            connection.run(_SESSION_SETTINGS, [b"%d" % (self.timeout * 1000)], self.timeout)
        elif isolation != "read committed":
            raise Unfit(
                f"transactions are {isolation} here, and a pooler keeps no setting; run ALTER ROLE "
                "… SET default_transaction_isolation = 'read committed' for tickd's role"
            )
        (self._migration.look if self._is_visitor else self._migration.apply)(connection)


def load_driver() -> "type[Connection]":
    """Imported late, since psycopg checks for gevent only when it is imported."""
    try:
        from tickd.stores.postgres.connection import Connection
    except ImportError as error:
        why = str(error).partition("\n")[0]
        raise StoreRefused(f'psycopg cannot be loaded ({why}); install "psycopg[binary]"') from None
    return Connection
