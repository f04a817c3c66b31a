"""Hooks in psycopg and SQLAlchemy, which a worker sets as the app imports them."""

from collections.abc import Callable
from contextlib import closing, suppress
from functools import wraps
from typing import Any
from weakref import WeakSet

from tickd.worker.after_import import after_import
from tickd.worker.sql.statements import statements

_IDLE = 0  # libpq's transaction status outside a transaction.
# A worker that is killed can cancel nothing, so the server is to look whether its client is gone.
# Behind a pooler the pids differ, and the setting would stay on some other client's session.
_LOOK_FOR_CLIENT = """
    SELECT set_config('client_connection_check_interval', '100ms', false)
    WHERE current_setting('client_connection_check_interval', true) = '0'
        AND pg_backend_pid() = {pid}"""

_prepared: WeakSet[Any] = WeakSet()
_on_connection: Callable[[], None]


def watch_drivers(on_connection: Callable[[], None]) -> None:
    global _on_connection
    _on_connection = on_connection
    after_import({"psycopg": _watch_psycopg, "sqlalchemy": _watch_sqlalchemy})


def note_psycopg2_statement(connection: Any) -> None:
    """psycopg2 is written in C and takes no hook, so Django and SQLAlchemy tell of its work."""
    if _is_new(connection):
        _prepare(connection, connection.info.backend_pid)
    statements.note_start(connection)


def _is_new(connection: Any) -> bool:
    """True only once, and only between transactions, since a rollback would undo the setting."""
    if connection in _prepared or connection.closed or connection.info.transaction_status != _IDLE:
        return False
    _prepared.add(connection)
    return True


def _prepare(connection: Any, pid: int) -> None:
    """A server may refuse the setting. Any other fault, the app's own statement will meet."""
    _on_connection()
    with suppress(Exception):
        try:
            with closing(connection.cursor()) as cursor:
                cursor.execute(_LOOK_FOR_CLIENT.format(pid=pid))
        finally:
            connection.commit()


def _watch_psycopg(psycopg: Any) -> None:
    wait = psycopg.Connection.wait  # Each exchange with the server goes through it.

    @wraps(wait)
    def noting(connection: Any, *args: Any, **kwargs: Any) -> Any:
        if _is_new(connection):  # The connection is locked by now, so this goes to libpq itself.
            _on_connection()
            with suppress(psycopg.Error):
                pid = connection.info.backend_pid
                connection.pgconn.exec_(_LOOK_FOR_CLIENT.format(pid=pid).encode())
        statements.note_start(connection)
        return wait(connection, *args, **kwargs)

    psycopg.Connection.wait = noting


def _watch_sqlalchemy(sqlalchemy: Any) -> None:
    from sqlalchemy.event import listens_for

    @listens_for(sqlalchemy.pool.Pool, "checkout")
    def check_from_now_on(_connection: object, _record: object, proxy: Any) -> None:
        """Without `pool_pre_ping`, each kept connection would fail a job after a restart."""
        proxy._pool._pre_ping = True

    @listens_for(sqlalchemy.engine.Engine, "before_cursor_execute")
    def note_statement(connection: Any, cursor: Any, *_: object) -> None:
        if connection.dialect.driver == "psycopg2":
            note_psycopg2_statement(cursor.connection)

    @listens_for(sqlalchemy.pool.Pool, "connect")
    def prepare_if_async(adapter: Any, _: object) -> None:
        driver: Any = getattr(adapter, "driver_connection", None)
        if hasattr(driver, "get_server_pid"):
            _prepare(adapter, driver.get_server_pid())
        elif hasattr(driver, "pgconn"):
            _prepare(adapter, driver.pgconn.backend_pid)
