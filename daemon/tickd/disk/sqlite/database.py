"""A SQLite file that threads, processes and forks can share."""

import atexit
import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress

import msgspec

from tickd.disk.sqlite.migration import Schema, empty_database
from tickd.disk.sqlite.open_file import OpenFile
from tickd.disk.sqlite.writer_lock import WriterLock
from tickd.model.errors import StoreDamaged, StoreError, cause_of

_registering = threading.RLock()
_databases: "weakref.WeakValueDictionary[tuple[str, str], Database]" = weakref.WeakValueDictionary()
_held_for_fork: list["Database"] = []

_LOG_SIZE = 4 * 2**20
_SYNCED_LOG_PAGES = 800
_FAILURES = (sqlite3.Error, OSError, msgspec.DecodeError)


def open_database(path: str, schema: Schema) -> "Database":
    """One object per file, since with a second connection SQLite would keep a removed log."""
    with _registering:
        return _databases.setdefault((path, schema.title), Database(path, schema))


def close_databases() -> None:
    """At exit. The last process to close a database leaves all of it in its one file."""
    for database in list(_databases.values()):
        if database._lock.acquire(timeout=1):
            database.close()
            database._lock.release()


class Database:
    """`timeout` is how many seconds a write waits for the writer lock."""

    def __init__(self, path: str, schema: Schema, timeout: float = 5.0) -> None:
        self.path = path
        self._schema = schema
        self._timeout = timeout
        self._lock = threading.RLock()
        self._file: OpenFile | None = None
        self._durable = False
        self._opened_inode: int | None = None
        self._damaged_inode: int | None = None

    def __del__(self) -> None:
        if self._file:
            self.close()

    def set_timeout(self, seconds: float) -> None:
        with self._lock:
            if seconds != self._timeout and self._file:
                self._file.connection.execute(f"PRAGMA busy_timeout = {seconds * 1000:.0f}")
            self._timeout = seconds

    @contextmanager
    def read(self) -> Iterator[sqlite3.Connection]:
        """A connection to query. Reading a file that is not there yet does not make it."""
        with self._lock:
            try:
                file = self._in_transaction() or self._current()
                if file is None and _inode_of(self.path) is not None:
                    file = self._open()
                yield file.connection if file else empty_database(self._schema)
            except _FAILURES as error:
                raise self._failed(error) from None

    @contextmanager
    def write(self, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """A transaction; inside another, a part of that one. A durable one is synced to disk."""
        with self._lock:
            try:
                if file := self._in_transaction():
                    yield file.connection
                    return
                try:
                    connection = self._begin_write(durable)
                    connection.execute("BEGIN IMMEDIATE")
                    yield connection
                    connection.execute("COMMIT")
                finally:
                    self._end_write()
            except _FAILURES as error:
                raise self._failed(error) from None

    def write_one(self, statement: str, values: Sequence[object]) -> None:
        """One durable statement. It is a transaction by itself, which is quicker than `write`."""
        with self._lock:
            try:
                try:
                    self._begin_write(durable=True).execute(statement, values)
                finally:
                    self._end_write()
            except _FAILURES as error:
                raise self._failed(error) from None

    def stamp(self) -> object:
        """A value that each commit changes, unless two fall in one tick of the file's clock."""
        try:
            log = os.stat(f"{self.path}-wal")
            return os.stat(self.path).st_ino, log.st_mtime_ns, log.st_size
        except OSError:
            return object()

    def verify(self) -> None:
        """Read every page. Raises `StoreDamaged`."""
        with self.read() as db:
            (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise self._damaged(verdict.splitlines()[-1])

    def set_aside(self) -> str | None:
        """Rename the damaged file with its log, so that a new one is made.

        Returns the new name, or None if another process has renamed it already.
        """
        with self._lock:
            self.close()
            path = os.path.realpath(self.path)
            aside = f"{path}.damaged-{time.strftime('%Y%m%d-%H%M%S')}"
            try:
                with closing(WriterLock(path)) as writer_lock, writer_lock.taken(self._timeout):
                    if _inode_of(path) != self._damaged_inode:
                        return None
                    for suffix in ("", "-wal", "-shm"):
                        with suppress(FileNotFoundError):
                            os.rename(path + suffix, aside + suffix)
            except _FAILURES as error:
                raise self._failed(error) from None
            return aside

    def close(self) -> None:
        with self._lock, suppress(StoreError):
            self._close()

    def _close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def _in_transaction(self) -> OpenFile | None:
        return self._file if self._file and self._file.connection.in_transaction else None

    def _current(self, thorough: bool = True) -> OpenFile | None:
        if self._file and not self._file.is_current(thorough):
            self._close()
        return self._file

    def _open(self) -> OpenFile:
        self._opened_inode = _inode_of(self.path)
        file = self._file = OpenFile(self.path, self._schema, self._timeout)
        self._opened_inode = file.inode
        self._tune(file.connection, durable=False)
        file.connection.execute(f"PRAGMA journal_size_limit = {2 * _LOG_SIZE}")
        return file

    def _tune(self, connection: sqlite3.Connection, durable: bool) -> None:
        """Set how commits are synced, and how often the log is checkpointed.

        A checkpoint costs syncs, so a busy worker wants few. A durable writer wants them sooner,
        since syncing a log that grows takes twice as long as syncing one that is reused.
        """
        pages = _SYNCED_LOG_PAGES if durable else _LOG_SIZE // self._schema.page_size
        connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        connection.execute(f"PRAGMA wal_autocheckpoint = {pages}")
        self._durable = durable

    def _begin_write(self, durable: bool) -> sqlite3.Connection:
        while True:
            file = self._current(thorough=durable) or self._open()
            if durable != self._durable:
                self._tune(file.connection, durable)
            if not file.writer_lock.take(self._timeout) or file.is_current():
                return file.connection
            file.writer_lock.release()
            self._close()

    def _end_write(self) -> None:
        if file := self._file:
            try:
                if file.connection.in_transaction:
                    file.connection.execute("ROLLBACK")
            finally:
                file.end_write()

    def _failed(self, error: Exception) -> StoreError:
        if "locked" not in str(error):
            self.close()
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return self._damaged(str(error))
        if isinstance(error, msgspec.DecodeError):
            return self._damaged(f"a record cannot be read: {error}")
        return StoreError(f"{self.path}: {cause_of(error)}")

    def _damaged(self, cause: str) -> StoreDamaged:
        self._damaged_inode = self._opened_inode
        return StoreDamaged(
            f"{self.path}: this {self._schema.title} is damaged ({cause}); "
            'see "Damage" in the manual\'s page on state'
        )


def _inode_of(path: str) -> int | None:
    """None if there is no such file. A forbidden folder is not taken for an empty one."""
    try:
        return os.stat(path).st_ino
    except FileNotFoundError:
        return None


def _close_for_fork() -> None:
    """A child that inherits an open database loses commits silently, even on a new connection."""
    _registering.acquire()
    for database in list(_databases.values()):
        database._lock.acquire()
        _held_for_fork.append(database)
        database.close()


def _resume_after_fork() -> None:
    while _held_for_fork:
        _held_for_fork.pop()._lock.release()
    _registering.release()


atexit.register(close_databases)
os.register_at_fork(
    before=_close_for_fork, after_in_parent=_resume_after_fork, after_in_child=_resume_after_fork
)
