"""Keeping a database and its write-ahead log together, when somebody removes one while in use.

The latest commits are only in the log. The log and its index have hard links in the `-live` folder,
so that they can be put back. A fingerprint tells whether they still belong to the database.
"""

import os
import zlib
from contextlib import suppress

from tickd.disk import files
from tickd.disk.sqlite.range_locks import INDEX_IN_USE, is_locked

_SUFFIXES = ("-wal", "-shm")
# Enough for the root page of every table.
_SAMPLED = 65536


def is_in_wal_mode(fd: int) -> bool:
    """False for a new file, and for one that was emptied or overwritten by VACUUM INTO's copy."""
    return os.pread(fd, 1, 18) == b"\2"


class WalLinks:
    """`fd` is a descriptor of the database. Whatever fails here only loses this protection."""

    def __init__(self, database: str, fd: int) -> None:
        self._database = database
        self._fd = fd
        self._spare = f"{database}-live/spare"

    def make(self) -> None:
        with suppress(OSError):
            files.make_subfolder(os.path.dirname(self._spare))
            self.note_fingerprint()
            for suffix in _SUFFIXES:
                _link(self._database + suffix, self._spare + suffix)

    def note_fingerprint(self) -> None:
        """After each checkpoint, which is when the database's own file changes."""
        with suppress(OSError), open(files.open_file(self._spare, os.O_WRONLY), "w") as note:
            note.write(f"{os.fstat(self._fd).st_ino:020} {self._fingerprint()}")

    def remove(self) -> None:
        for suffix in _SUFFIXES:
            with suppress(OSError):
                if os.stat(self._spare + suffix).st_nlink == 1:
                    os.unlink(self._spare + suffix)

    def is_mismatched(self) -> bool:
        """Whether the database, log or index that a process uses was removed or replaced."""
        try:
            if self._is_the_noted_file() and all(map(self._in_place, _SUFFIXES)):
                return False
            with open(self._spare + "-shm", "rb") as index:
                return is_locked(index.fileno(), INDEX_IN_USE)
        except (OSError, ValueError):
            return False

    def mend(self) -> None:
        """The caller holds the writer lock."""
        if not self.is_mismatched():
            return
        with suppress(OSError, ValueError):
            belongs, log = self._noted()[1] == self._fingerprint(), self._database + "-wal"
            if self._in_place("-wal"):
                belongs |= self._is_the_noted_file()
            elif os.path.exists(log) and os.path.getsize(log):
                belongs = False  # Another program has begun a log of its own.
            for suffix in _SUFFIXES:
                if belongs:
                    _link(self._spare + suffix, self._database + suffix)
                    continue
                if self._in_place(suffix):
                    os.unlink(self._database + suffix)
                os.unlink(self._spare + suffix)

    def _in_place(self, suffix: str) -> bool:
        return _is_same(self._spare + suffix, self._database + suffix)

    def _is_the_noted_file(self) -> bool:
        return self._noted()[0] == os.fstat(self._fd).st_ino and is_in_wal_mode(self._fd)

    def _noted(self) -> tuple[int, str]:
        with open(self._spare) as note:
            inode, fingerprint = note.read().split()
        return int(inode), fingerprint

    def _fingerprint(self) -> str:
        checksum = zlib.crc32(os.pread(self._fd, _SAMPLED, 0))
        return f"{os.fstat(self._fd).st_size:016x}{checksum:08x}"


def _link(path: str, name: str) -> None:
    if not _is_same(path, name):
        draft = f"{name}.{os.urandom(4).hex()}"
        os.link(path, draft)
        os.replace(draft, name)
        with suppress(FileNotFoundError):  # It stays if somebody else has just made the same link.
            os.unlink(draft)


def _is_same(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except FileNotFoundError:
        return False
