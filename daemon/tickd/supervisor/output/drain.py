"""The thread that empties every pipe, so that a busy loop holds up no child."""

import fcntl
import selectors
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from tickd.supervisor.output.pipe import Pipe
from tickd.supervisor.runtime.inbox import Inbox, start_thread

# The pause between rounds, so that a busy worker's many small writes do not each wake the thread.
_PAUSE, _HURRIED_PAUSE = 0.02, 0.005
_HURRY_FOR = 0.2
_SMALLEST_PIPE = 4096


class Drain:
    """`on_output` is called on the loop, with the pipes that had output or have ended.

    Whoever holds `read_lock` keeps the thread from reading.
    """

    def __init__(self, inbox: Inbox, on_output: Callable[[list[Pipe]], None]) -> None:
        self.read_lock = threading.Lock()
        self._inbox = inbox
        self._on_output = on_output
        self._selector = selectors.DefaultSelector()
        self._watched: set[Pipe] = set()
        start_thread(self._drain_forever, "drain")

    def update(self, pipe: Pipe) -> None:
        """Watch the pipe, unless it has ended or its spool file is at its limit."""
        with pipe.file.lock:
            wanted = not pipe.ended and pipe.file.size < pipe.file.limit
            if wanted and pipe not in self._watched:
                self._selector.register(pipe.fd, selectors.EVENT_READ, pipe)
                self._watched.add(pipe)
            elif pipe in self._watched and not wanted:
                self._selector.unregister(pipe.fd)
                self._watched.remove(pipe)

    def close(self, pipe: Pipe) -> None:
        with pipe.file.lock:
            pipe.file.limit = 0
            self.update(pipe)
            pipe.close()

    def _drain_forever(self) -> None:
        hurry_until = 0.0
        while True:
            pipes: list[Pipe] = [key.data for key, _ in self._selector.select()]
            may_pause = True
            for pipe in pipes:
                with self.read_lock, pipe.file.lock:
                    if was_filling := _was_filling(pipe, pipe.drain()):
                        hurry_until = time.monotonic() + _HURRY_FOR
                    may_pause &= not (was_filling or pipe.is_enlarged)
                    self.update(pipe)
            self._inbox.post(partial(self._on_output, pipes))
            if time.monotonic() > hurry_until:
                time.sleep(_PAUSE)
            elif may_pause:
                time.sleep(_HURRIED_PAUSE)


def _was_filling(pipe: Pipe, count: int) -> bool:
    if count < _SMALLEST_PIPE:
        return False
    with suppress(AttributeError, OSError):
        return count >= fcntl.fcntl(pipe.fd, fcntl.F_GETPIPE_SZ) // 2
    return True
