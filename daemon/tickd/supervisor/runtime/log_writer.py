"""Writing the log from a thread, since its reader may stall or go away."""

import os
import select
import stat
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tickd.model.errors import cause_of
from tickd.model.units import MB
from tickd.supervisor.runtime.inbox import start_thread

_CAPACITY = 4 * MB
_STALLED_AFTER = 2.0
_LONGEST_FLUSH = 30.0
_WAIT_FOR_WRITE = 0.5


@dataclass(kw_only=True)
class LogShare:
    unlogged: bytes = b""


class LogWriter:
    """Lines that cannot be buffered or written are counted, and `dropped_event` tells of them."""

    def __init__(self, fd: int, dropped_event: Callable[[int], bytes]) -> None:
        self._fd = fd
        self._dropped_event = dropped_event
        self._changed = threading.Condition()
        self._chunks: list[bytes] = []
        self._rest = memoryview(b"")
        # A pipe takes PIPE_BUF bytes whole or not at all, so a write that hangs has written
        # nothing.
        self._at_once = 65536 if stat.S_ISREG(os.fstat(fd).st_mode) else select.PIPE_BUF
        self._paused = self._writing = False
        self._unwritten = 0
        self._dropped = 0
        self._error = ""
        self._torn = False
        self._progress_at = 0.0
        start_thread(self._write_forever, "log")

    @property
    def is_backed_up(self) -> bool:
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
        """Wait until all is written. Give up if the reader takes nothing for `timeout`."""
        self.send()
        began = time.monotonic()
        with self._changed:
            while self._unwritten:
                deadline = min(max(began, self._progress_at) + timeout, began + _LONGEST_FLUSH)
                if (left := deadline - time.monotonic()) <= 0:
                    return
                self._changed.wait(left)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Write nothing during the block, so that `save` stays true."""
        with self._changed:
            self._paused = True
            self._changed.wait_for(lambda: not self._writing, _WAIT_FOR_WRITE)
            try:
                yield
            finally:
                self._paused = False
                self._changed.notify_all()

    def save(self) -> LogShare:
        dropped_event = self._dropped_event(self._dropped) if self._dropped else b""
        return LogShare(unlogged=b"".join([self._rest, *self._chunks, dropped_event]))

    def restore(self, share: LogShare) -> None:
        self.add(share.unlogged)

    def _write_forever(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._chunks or (self._dropped and not self._error))
                data, self._chunks = b"".join(self._chunks), []
                dropped, self._dropped = self._dropped, 0
                dropped_event = self._dropped_event(dropped) if dropped else b""
                # A failed write may have left half a line.
                self._rest = memoryview(b"\n" * self._torn + data + dropped_event)
            written = self._write_rest()
            with self._changed:
                self._rest = memoryview(b"")
                self._dropped += 0 if written else dropped + data.count(b"\n")
                self._unwritten -= len(data)
                self._changed.notify_all()

    def _write_rest(self) -> bool:
        while self._rest:
            with self._changed:
                self._changed.wait_for(lambda: not self._paused)
                self._writing = True
            piece = bytes(self._rest[: self._at_once])
            try:  # Whole lines, since other processes may write to the same log.
                written = os.write(self._fd, piece[: piece.rfind(b"\n") + 1] or piece)
                self._torn = piece[written - 1] != ord("\n")
                self._rest, self._progress_at = self._rest[written:], time.monotonic()
            except BlockingIOError:
                select.select([], [self._fd], [])
            except OSError as error:
                self._error = cause_of(error)
                return False
            finally:
                self._writing = False
                if self._paused:
                    with self._changed:
                        self._changed.notify_all()
        self._error = ""
        return True
