"""Bringing a file to the format that this tickd writes."""

import sqlite3
import time
from collections.abc import Sequence
from typing import NamedTuple

from tickd.model.errors import StoreError, StoreRefused


class Schema(NamedTuple):
    """`migrations[n]` takes a file from version n to n + 1. A released one never changes.

    `additions[n]` then takes it from minor version n to n + 1. Older releases do not look at that
    number, so an addition must leave all their statements working.
    """

    title: str
    application_id: int
    migrations: Sequence[str]
    page_size: int = 4096
    additions: Sequence[str] = ()


def is_up_to_date(connection: sqlite3.Connection, path: str, schema: Schema) -> bool:
    """Raises `StoreRefused` for a file that is not ours to change."""
    migrated = _version(connection, path, schema) == len(schema.migrations)
    return migrated and _minor_version(connection) >= len(schema.additions)


def migrate(connection: sqlite3.Connection, path: str, schema: Schema) -> None:
    """The caller holds the writer lock, and closes the connection if this fails."""
    for version in range(_version(connection, path, schema), len(schema.migrations)):
        connection.executescript(
            f"BEGIN IMMEDIATE; {schema.migrations[version]};"
            f"PRAGMA application_id = {schema.application_id};"
            f"PRAGMA user_version = {version + 1}; COMMIT"
        )
    for minor in range(_minor_version(connection), len(schema.additions)):
        connection.executescript(
            f"BEGIN IMMEDIATE; {schema.additions[minor]};"
            "CREATE TABLE IF NOT EXISTS minor_versions (number INTEGER PRIMARY KEY);"
            f"INSERT INTO minor_versions VALUES ({minor + 1}); COMMIT"
        )


def switch_to_wal(
    connection: sqlite3.Connection, path: str, schema: Schema, timeout: float
) -> None:
    _version(connection, path, schema)
    connection.execute(f"PRAGMA page_size = {schema.page_size}")
    deadline = time.monotonic() + timeout
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            # The switch ignores the busy timeout, and another process may be reading.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            if time.monotonic() > deadline:
                raise StoreError(
                    f"{path}: database is locked; if it was overwritten, restart the processes "
                    "that had it open"
                ) from None
            time.sleep(0.002)


def empty_database(schema: Schema) -> sqlite3.Connection:
    connection = sqlite3.connect(":memory:")
    migrate(connection, "", schema)
    return connection


def _minor_version(connection: sqlite3.Connection) -> int:
    if not connection.execute("SELECT 1 FROM pragma_table_info('minor_versions')").fetchall():
        return 0
    return int(connection.execute("SELECT max(number) FROM minor_versions").fetchall()[0][0])


def _version(connection: sqlite3.Connection, path: str, schema: Schema) -> int:
    version, application, tables = connection.execute(
        "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    title, known = schema.title, len(schema.migrations)
    if tables and application != schema.application_id:
        raise StoreRefused(f"{path}: this database is not a tickd {title}; name a new file")
    if version > known:
        raise StoreRefused(
            f"{path}: this {title} has format {version}, newer than the {known} "
            "that this tickd knows; upgrade tickd"
        )
    return int(version)
