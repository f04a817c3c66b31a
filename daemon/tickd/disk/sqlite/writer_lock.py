"""Writers queue on an flock, since SQLite's own busy handler sleeps for up to 100 ms.

Unlike SQLite's locks, it also outlasts a `close` of some other descriptor of its file.
"""

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tickd.disk import files

# A worker holds the lock for less than the shortest sleep, so a writer first spins.
_SPIN = 0.001


class WriterLock:
    def __init__(self, database: str) -> None:
        self._fd = files.open_file(f"{database}-turn", os.O_RDONLY)

    def take(self, timeout: float) -> bool:
        """True if it had to sleep. It polls, since the holder may be stopped."""
        waited = 0.0
        started = time.monotonic()
        while True:
            try:
                fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return waited >= _SPIN
            except BlockingIOError:
                if waited > timeout:
                    raise sqlite3.OperationalError("database is locked") from None
                if waited < _SPIN:
                    os.sched_yield()
                else:
                    time.sleep(min(waited / 4, 0.002))
                waited = time.monotonic() - started

    def release(self) -> None:
        fcntl.flock(self._fd, fcntl.LOCK_UN)

    @contextmanager
    def taken(self, timeout: float) -> Iterator[None]:
        try:
            self.take(timeout)
            yield
        finally:
            self.release()

    def close(self) -> None:
        os.close(self._fd)
