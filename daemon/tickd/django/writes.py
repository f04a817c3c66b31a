"""Whether a transaction has written. A lock, as of `select_for_update`, is no write."""

from collections.abc import Callable
from typing import Any

from django.db import Error
from django.db.backends.base.base import BaseDatabaseWrapper

from tickd.app.write_statements import is_write

_IDLE, _ABORTED = 0, 3  # As libpq numbers them.
# The server's counts include what functions, triggers and COPY write.
_ROWS_WRITTEN = """
    SELECT sum(pg_stat_get_xact_tuples_inserted(oid) + pg_stat_get_xact_tuples_updated(oid)
        + pg_stat_get_xact_tuples_deleted(oid))
    FROM pg_class WHERE relkind IN ('r', 'm')"""


def is_aborted(database: BaseDatabaseWrapper) -> bool:
    """After an error, PostgreSQL answers a commit with a rollback, and Django does not notice."""
    return _status(database) == _ABORTED


def may_have_written(database: BaseDatabaseWrapper) -> bool:
    if database.vendor == "sqlite":
        return bool(database.connection and database.connection.in_transaction)
    if (status := _status(database)) is None or status == _ABORTED:
        return True
    return status != _IDLE and _ask(database, "SELECT txid_current_if_assigned()") is not None


def watch(database: BaseDatabaseWrapper) -> Callable[[], bool]:
    """The function that is returned tells whether the open transaction has written since."""
    counter = next((each for each in database.execute_wrappers if isinstance(each, _Counter)), None)
    if counter is None:  # First, since the app's own wrappers are removed from the end.
        database.execute_wrappers.insert(0, counter := _Counter())
    statements, rows = counter.count, _rows_written(database)

    def has_written() -> bool:
        try:
            if not may_have_written(database):
                return False
            if not database.connection or getattr(database.connection, "closed", False):
                return counter.count != statements
            return counter.count != statements or _rows_written(database) != rows
        except Error:  # The server may end a session that idles through a slow payment.
            return counter.count != statements

    return has_written


def _rows_written(database: BaseDatabaseWrapper) -> int | None:
    if database.vendor == "sqlite" and database.connection:
        return int(database.connection.total_changes)
    return None if _status(database) in (None, _ABORTED) else int(_ask(database, _ROWS_WRITTEN))


class _Counter:
    """Counts the statements that write, for what a database does not count itself."""

    count = 0

    def __call__(self, execute: Callable[..., Any], sql: Any, *rest: Any) -> Any:
        result = execute(sql, *rest)
        self.count += is_write(str(sql), rest[-1]["cursor"].rowcount)
        return result


def _status(database: BaseDatabaseWrapper) -> int | None:
    """None unless it is an open connection to PostgreSQL."""
    if database.vendor != "postgresql" or not database.connection or database.connection.closed:
        return None
    return int(database.connection.info.transaction_status)


def _ask(database: BaseDatabaseWrapper, sql: str) -> Any:
    """Through the driver, since Django refuses queries once a rollback is due."""
    with database.wrap_database_errors, database.connection.cursor() as cursor:
        cursor.execute(sql)
        return cursor.fetchone()[0]
