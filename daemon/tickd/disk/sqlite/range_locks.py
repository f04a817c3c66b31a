"""Read locks on the bytes by which SQLite tells that a file is in use.

SQLite's own are POSIX locks. A process loses those when it closes any descriptor of the file, as
when the app copies its folder. The next process to close the database then deletes the write-ahead
log, and later commits vanish. The locks here belong to one open file, and SQLite in any process
heeds them.
"""

import errno
import fcntl
import os
import sqlite3
import struct
import time
from contextlib import suppress
from typing import NamedTuple

_FLOCK = struct.Struct("hhqqi0q")
_SET: int = getattr(fcntl, "F_OFD_SETLK", -1)
_GET: int = getattr(fcntl, "F_OFD_GETLK", -1)


class Range(NamedTuple):
    start: int
    length: int


DATABASE_IN_USE = Range(0x40000002, 510)
INDEX_IN_USE = Range(128, 1)
"""In the `-shm` file, the index of the log. Whoever finds it free builds the index anew."""


def lock(fd: int, where: Range, timeout: float = 0) -> None:
    """Does nothing on a system that has no such locks."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            _ask(fd, _SET, fcntl.F_RDLCK, where)
            return
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return
            if time.monotonic() > deadline:
                raise sqlite3.OperationalError("database is locked") from None
            time.sleep(0.001)


def give_back(fd: int, where: Range) -> None:
    """Swap our lock for the POSIX lock that SQLite believes it has, and can upgrade."""
    with suppress(OSError):
        fcntl.lockf(fd, fcntl.LOCK_SH | fcntl.LOCK_NB, where.length, where.start)
        _ask(fd, _SET, fcntl.F_UNLCK, where)


def is_locked(fd: int, where: Range) -> bool:
    """Whether anybody else has a lock in the range."""
    try:
        return _ask(fd, _GET, fcntl.F_WRLCK, where) != fcntl.F_UNLCK
    except OSError:
        return False


def _ask(fd: int, command: int, kind: int, where: Range) -> int:
    answer = fcntl.fcntl(fd, command, _FLOCK.pack(kind, os.SEEK_SET, *where, 0))
    return int(_FLOCK.unpack(answer)[0])
