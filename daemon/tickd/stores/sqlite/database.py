"""A SQLite file that threads, processes and forks can share."""

import fcntl
import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from tickd.model.errors import StoreError, StoreRefused, cause_of
from tickd.stores import files

# Held while a database file is made: closing any descriptor of it drops this process's locks.
_creating = threading.Lock()
_registering = threading.RLock()
_open_databases: "weakref.WeakSet[Database]" = weakref.WeakSet()
_held_for_fork: list["Database"] = []

# A worker's turn is shorter than the shortest sleep, so a writer first waits for it awake.
_SPIN = 0.001
_LOG_SIZE = 4 * 2**20
_SYNCED_LOG_PAGES = 400


class Schema(NamedTuple):
    """`migrations[n]` takes a file from version n to n + 1. A released one never changes."""

    title: str
    application_id: int
    migrations: Sequence[str]
    page_size: int = 4096


class Database:
    """`patience` is how many seconds a write waits for its turn."""

    def __init__(self, path: str, schema: Schema, patience: float = 5.0) -> None:
        self.path = path
        self._schema = schema
        self._patience = patience
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._turn = -1
        self._opened_as = (0, 0)
        self._durable = False
        with _registering:
            _open_databases.add(self)

    def __del__(self) -> None:
        self.close()

    def be_patient(self, seconds: float) -> None:
        with self._lock:
            if seconds != self._patience and self._connection:
                self._connection.execute(f"PRAGMA busy_timeout = {seconds * 1000:.0f}")
            self._patience = seconds

    @contextmanager
    def read(self) -> Iterator[sqlite3.Connection]:
        """A connection to query. Reading a file that is not there yet does not make it."""
        with self._lock:
            try:
                connection = self._current()
                if connection is None and _exists(self.path):
                    connection = self._open()
                yield connection or self._empty()
            except (sqlite3.Error, OSError) as error:
                raise self._failed(error) from None

    @contextmanager
    def write(self, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """A transaction; inside another, a part of that one. A durable one is synced to disk."""
        with self._lock:
            try:
                if self._connection and self._connection.in_transaction:
                    yield self._connection
                    return
                connection = self._current() or self._open()
                if durable != self._durable:
                    self._tune(connection, durable)
                try:
                    self._take_turn()
                    connection.execute("BEGIN IMMEDIATE")
                    yield connection
                    connection.execute("COMMIT")
                finally:
                    self._end_turn(connection)
            except (sqlite3.Error, OSError) as error:
                raise self._failed(error) from None

    def write_one(self, statement: str, values: Sequence[object]) -> None:
        """One durable statement. It is a transaction by itself, which is quicker than `write`."""
        with self._lock:
            try:
                connection = self._current() or self._open()
                if not self._durable:
                    self._tune(connection, durable=True)
                try:
                    self._take_turn()
                    connection.execute(statement, values)
                finally:
                    self._end_turn(connection)
            except (sqlite3.Error, OSError) as error:
                raise self._failed(error) from None

    def stamp(self) -> object:
        """Changes when anybody commits, if not within the same tick of the file system's clock."""
        try:
            log = os.stat(f"{self.path}-wal")
            return os.stat(self.path).st_ino, log.st_mtime_ns, log.st_size
        except OSError:
            return object()

    def close(self) -> None:
        with self._lock:
            connection, self._connection = self._connection, None
            if connection:
                with suppress(sqlite3.Error):
                    connection.close()
            if self._turn >= 0:
                os.close(self._turn)
                self._turn = -1

    def _current(self) -> sqlite3.Connection | None:
        """The open connection, unless the file was replaced or C code has forked us."""
        if self._connection:
            try:
                if self._opened_as == (os.getpid(), os.stat(self.path).st_ino):
                    return self._connection
            except FileNotFoundError:
                pass
            self.close()
        return None

    def _open(self) -> sqlite3.Connection:
        files.make_folder(os.path.dirname(self.path))
        with _creating:
            if not os.path.exists(self.path):
                os.close(files.open_file(self.path, os.O_RDONLY))
        self._turn = files.open_file(f"{self.path}-turn", os.O_RDONLY)
        self._opened_as = (os.getpid(), os.stat(self.path).st_ino)
        connection = self._connection = sqlite3.connect(
            self.path, timeout=self._patience, isolation_level=None, check_same_thread=False
        )
        try:
            if self._version(connection) < len(self._schema.migrations):
                self._migrate(connection)
            self._tune(connection, durable=False)
            connection.execute(f"PRAGMA journal_size_limit = {2 * _LOG_SIZE}")
        except BaseException:
            self.close()
            raise
        return connection

    def _tune(self, connection: sqlite3.Connection, durable: bool) -> None:
        """A checkpoint costs syncs, so a busy worker wants few. But a sync of a log that grows
        takes twice as long as one of a log that is reused, so who syncs anyway wants them soon."""
        pages = _SYNCED_LOG_PAGES if durable else _LOG_SIZE // self._schema.page_size
        connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        connection.execute(f"PRAGMA wal_autocheckpoint = {pages}")
        self._durable = durable

    def _version(self, connection: sqlite3.Connection) -> int:
        version, application, tables = connection.execute(
            "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_user_version, pragma_application_id"
        ).fetchone()
        title, known = self._schema.title, len(self._schema.migrations)
        if tables and application != self._schema.application_id:
            raise StoreRefused(
                f"{self.path}: this database is not a tickd {title}; name a new file"
            )
        if version > known:
            raise StoreRefused(
                f"{self.path}: this {title} has format {version}, newer than the {known} "
                "that this tickd knows; upgrade tickd"
            )
        return int(version)

    def _migrate(self, connection: sqlite3.Connection) -> None:
        try:
            self._take_turn()
            connection.execute(f"PRAGMA page_size = {self._schema.page_size}")
            self._switch_to_wal(connection)
            for version in range(self._version(connection), len(self._schema.migrations)):
                connection.executescript(
                    f"BEGIN IMMEDIATE; {self._schema.migrations[version]};"
                    f"PRAGMA application_id = {self._schema.application_id};"
                    f"PRAGMA user_version = {version + 1}; COMMIT"
                )
        finally:
            self._end_turn(connection)

    def _switch_to_wal(self, connection: sqlite3.Connection) -> None:
        # The switch ignores the busy timeout, and another process may be reading the version.
        deadline = time.monotonic() + self._patience
        while True:
            try:
                connection.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.002)

    def _empty(self) -> sqlite3.Connection:
        connection = sqlite3.connect(":memory:")
        connection.executescript(";".join(self._schema.migrations))
        return connection

    def _take_turn(self) -> None:
        """Writers queue on an flock, since SQLite's own busy handler sleeps for up to 100 ms.

        It is polled: a blocking wait has no bound, and the holder may be stopped.
        """
        waited = 0.0
        started = time.monotonic()
        while True:
            try:
                return fcntl.flock(self._turn, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if waited > self._patience:
                    raise sqlite3.OperationalError("database is locked") from None
                if waited < _SPIN:
                    os.sched_yield()
                else:
                    time.sleep(min(waited / 4, 0.002))
                waited = time.monotonic() - started

    def _end_turn(self, connection: sqlite3.Connection) -> None:
        if connection is self._connection:
            try:
                if connection.in_transaction:
                    connection.execute("ROLLBACK")
            finally:
                fcntl.flock(self._turn, fcntl.LOCK_UN)

    def _failed(self, error: Exception) -> StoreError:
        if "locked" not in str(error):
            self.close()
        return StoreError(f"{self.path}: {cause_of(error)}")


def _exists(path: str) -> bool:
    """Unlike `os.path.exists`, it does not take a forbidden folder for an empty one."""
    try:
        os.stat(path)
    except FileNotFoundError:
        return False
    return True


def _close_for_fork() -> None:
    """A child that inherits an open database loses commits silently, even on a new connection."""
    _registering.acquire()
    for database in list(_open_databases):
        database._lock.acquire()
        _held_for_fork.append(database)
        database.close()


def _resume_after_fork() -> None:
    while _held_for_fork:
        _held_for_fork.pop()._lock.release()
    _registering.release()


os.register_at_fork(
    before=_close_for_fork, after_in_parent=_resume_after_fork, after_in_child=_resume_after_fork
)
