"""One connection to a database, safe from what an app or an operator may do to its files."""

import os
import sqlite3
import zlib
from contextlib import ExitStack, closing, suppress

from tickd.disk import files
from tickd.disk.sqlite import range_locks
from tickd.disk.sqlite.migration import Schema, is_up_to_date, migrate, switch_to_wal
from tickd.disk.sqlite.range_locks import DATABASE_IN_USE, INDEX_IN_USE, Range
from tickd.disk.sqlite.wal_links import WalLinks, is_in_wal_mode
from tickd.disk.sqlite.writer_lock import WriterLock
from tickd.model.errors import StoreError, StoreRefused

# Each process locks one byte in this range, chosen by its name for the file. SQLite uses none.
_NAMES = Range(0x50000000, 0x10000000)
_HAS_PROC = os.path.isdir("/proc/self/fd")


class OpenFile:
    def __init__(self, path: str, schema: Schema, timeout: float) -> None:
        self._given_path, self._path = path, os.path.realpath(path)
        self._log_path, self._index_path = f"{self._path}-wal", f"{self._path}-shm"
        self._pid, self._timeout = os.getpid(), timeout
        files.make_folder(os.path.dirname(self._path))
        with ExitStack() as opened:
            self.writer_lock = opened.enter_context(closing(WriterLock(self._path)))
            self._fd = files.open_file(self._path, os.O_RDONLY)
            opened.callback(os.close, self._fd)
            self._links = WalLinks(self._path, self._fd)
            self._refuse_other_names()
            self._lock_database(schema)
            self.connection = opened.enter_context(closing(self._connect()))
            if not is_up_to_date(self.connection, self._path, schema):
                with self.writer_lock.taken(timeout):
                    migrate(self.connection, self._path, schema)
            self._index_fd = os.open(self._index_path, os.O_RDONLY)
            opened.callback(os.close, self._index_fd)
            range_locks.lock(self._index_fd, INDEX_IN_USE, timeout)
            status = os.fstat(self._fd)
            self.inode, self._changed_at = status.st_ino, status.st_mtime_ns
            self._log_fd = os.open(self._log_path, os.O_RDONLY)
            opened.callback(os.close, self._log_fd)
            self._log_place = self._place_of_log()
            self._index_inode = os.fstat(self._index_fd).st_ino
            self._links.make()
            self._opened = opened.pop_all()

    def is_current(self, thorough: bool = True) -> bool:
        """False if a file was removed or replaced, or C code has forked us."""
        try:
            status = os.stat(self._given_path)
            if status.st_ino != self.inode or self._place_of_log() != self._log_place:
                return False
            if thorough and os.stat(self._index_path).st_ino != self._index_inode:
                return False
        except OSError:
            return False
        if self._pid != os.getpid() or (thorough and not self._has_descriptors()):
            return False
        if status.st_mtime_ns != self._changed_at and not is_in_wal_mode(self._fd):
            return False
        self._changed_at = status.st_mtime_ns
        return True

    def end_write(self) -> None:
        with suppress(OSError):  # The commit stands, whatever happens here.
            self.writer_lock.release()
            status = os.fstat(self._fd)
            if status.st_mtime_ns != self._changed_at and status.st_ino == self.inode:
                self._links.note_fingerprint()

    def close(self) -> None:
        """The last connection moves the log into the database, but only if the two match."""
        if not self._has_descriptors():
            import ctypes

            # Their numbers may be the app's by now, and SQLite would write to them as it closes.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self))
            raise StoreError(
                f"{self._path}: this process has closed the store's descriptors; "
                "close descriptors only before the first dispatch, or after a fork"
            )
        with suppress(OSError, sqlite3.Error), self._opened:
            if self._pid == os.getpid() and not self.is_current():
                self._put_log_back()
            if self.is_current():
                range_locks.give_back(self._index_fd, INDEX_IN_USE)
                range_locks.give_back(self._fd, DATABASE_IN_USE)
                self.connection.close()
                self._links.remove()
            else:
                # After a fork the parent may have given the lock back, for both of us.
                range_locks.lock(self._fd, DATABASE_IN_USE, self._timeout)
                self.connection.close()

    def _lock_database(self, schema: Schema) -> None:
        """Once this lock is held, no other connection deletes the log when it closes."""
        if in_wal_mode := is_in_wal_mode(self._fd):
            range_locks.lock(self._fd, DATABASE_IN_USE, self._timeout)
        if not in_wal_mode or self._links.is_mismatched():
            with self.writer_lock.taken(self._timeout):
                self._links.mend()
                if not is_in_wal_mode(self._fd):
                    with closing(self._connect()) as connection:
                        switch_to_wal(connection, self._path, schema, self._timeout)
                range_locks.lock(self._fd, DATABASE_IN_USE, self._timeout)

    def _put_log_back(self) -> None:
        """Done before closing, since a log that nobody has open is not trusted."""
        with (
            suppress(OSError, sqlite3.Error),
            open(self._path, "rb") as now_there,
            closing(WriterLock(self._path)) as writer_lock,
            writer_lock.taken(self._timeout),
        ):
            WalLinks(self._path, now_there.fileno()).mend()

    def _place_of_log(self) -> object:
        """A value that changes when the log is removed or replaced.

        It avoids `stat`, after which Linux gives the next write an exact time. Syncing that time
        makes a dispatch a third slower.
        """
        if _HAS_PROC:
            return os.readlink(f"/proc/self/fd/{self._log_fd}")
        return os.stat(self._log_path).st_ino

    def _has_descriptors(self) -> bool:
        try:
            return os.fstat(self._fd).st_ino == self.inode
        except OSError:
            return False

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(
            self._path, timeout=self._timeout, isolation_level=None, check_same_thread=False
        )

    def _refuse_other_names(self) -> None:
        """Each name would have a log of its own, and one would overwrite the other's commits."""
        folder, name = os.path.split(self._path)
        checksum = zlib.crc32(os.fsencode(f"{os.stat(folder).st_ino}/{name}"))
        ours = _NAMES.start + 1 + checksum % (_NAMES.length - 2)
        range_locks.lock(self._fd, Range(ours, 1), self._timeout)
        before = Range(_NAMES.start, ours - _NAMES.start)
        after = Range(ours + 1, _NAMES.length - before.length - 1)
        if range_locks.is_locked(self._fd, before) or range_locks.is_locked(self._fd, after):
            raise StoreRefused(
                f"{self._path}: another process has this file open under another name, as with a "
                "hard link or a mount of the file alone; share its whole folder instead"
            )
