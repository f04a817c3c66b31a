"""Writing the log from a thread, since its reader may stall or go away."""

import os
import select
import threading
import time
from collections.abc import Callable

from tickd.model.errors import cause_of
from tickd.model.units import MB
from tickd.supervisor.core.inbox import start_thread

_CAPACITY = 4 * MB
_STALLED_AFTER = 2.0


class LogWriter:
    """Lines that cannot be buffered or written are counted, and `confess` says so afterwards."""

    def __init__(self, fd: int, confess: Callable[[int], bytes]) -> None:
        self._fd = fd
        self._confess = confess
        self._changed = threading.Condition()
        self._chunks: list[bytes] = []
        self._unwritten = 0
        self._dropped = 0
        self._error = ""
        self._torn = False
        self._progress_at = 0.0
        start_thread(self._write_forever, "log")

    @property
    def crowded(self) -> bool:
        return self._unwritten > _CAPACITY // 4

    @property
    def problem(self) -> str:
        if self._error:
            return f"the log cannot be written ({self._error}); lines are being dropped"
        if self._unwritten and time.monotonic() - self._progress_at > _STALLED_AFTER:
            return "the log's reader has stalled; lines will be dropped when the buffer is full"
        return ""

    def add(self, lines: bytes) -> None:
        with self._changed:
            if self._unwritten > _CAPACITY:
                self._dropped += lines.count(b"\n")
                return
            if not self._unwritten:
                self._progress_at = time.monotonic()
            self._chunks.append(lines)
            self._unwritten += len(lines)

    def send(self) -> None:
        """Wake the thread. Done once a turn of the loop, rather than for every line."""
        if self._chunks:
            with self._changed:
                self._changed.notify_all()

    def flush(self, timeout: float) -> None:
        self.send()
        with self._changed:
            self._changed.wait_for(lambda: not self._unwritten, timeout)

    def _write_forever(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._chunks or (self._dropped and not self._error))
                data, self._chunks = b"".join(self._chunks), []
                dropped, self._dropped = self._dropped, 0
            written = self._write(data + self._confess(dropped) if dropped else data)
            with self._changed:
                self._dropped += 0 if written else dropped + data.count(b"\n")
                self._unwritten -= len(data)
                self._changed.notify_all()

    def _write(self, data: bytes) -> bool:
        # A failed write may have left half a line.
        rest = memoryview(b"\n" + data if self._torn else data)
        while rest:
            try:
                written = os.write(self._fd, rest[:65536])
            except BlockingIOError:
                select.select([], [self._fd], [])
                continue
            except OSError as error:
                self._error = cause_of(error)
                return False
            self._torn = rest[written - 1] != ord("\n")
            rest, self._progress_at = rest[written:], time.monotonic()
        self._error = ""
        return True
