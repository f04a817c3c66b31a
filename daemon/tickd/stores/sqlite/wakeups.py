"""Waking the processes that sleep on a SQLite store, through FIFOs beside it."""

import os
import select
import zlib
from collections.abc import Iterable
from contextlib import suppress

from tickd.disk import files

# A FIFO that is open for reading and writing neither waits for a peer nor raises SIGPIPE.
_FLAGS = os.O_RDWR | os.O_NONBLOCK | os.O_NOFOLLOW
# This file uses `readv` and `writev`, since eventlet makes `read` and `write` wait.


class Wakeups:
    """A wake-up that fails costs only time: every sleeper also polls."""

    def __init__(self, folder: str, kind: str) -> None:
        self._folder = folder
        self._kind = kind
        self._listening: dict[str, int] = {}

    def wake(self, names: Iterable[str]) -> None:
        for name in names:
            _wake(self._path(name))

    def wake_all(self) -> None:
        for path in self._all():
            _wake(path)

    def wait(self, names: Iterable[str], timeout: float, interrupt: int = -1) -> bool:
        """False if the time ran out."""
        poller = select.poll()
        for name in names:
            with suppress(OSError):
                fd, fresh = self._listen(name)
                poller.register(fd, select.POLLIN)
                if fresh:  # It may have been written to before anyone listened.
                    timeout = 0
        if interrupt >= 0:
            poller.register(interrupt, select.POLLIN)
        for fd, _ in (ready := poller.poll(timeout * 1000)):
            if fd != interrupt:
                with suppress(BlockingIOError):  # Another sleeper was quicker.
                    os.readv(fd, [bytearray(65536)])
        return bool(ready) or not timeout

    def remove_unused(self) -> None:
        for path in self._all():
            try:
                os.close(os.open(path, os.O_WRONLY | os.O_NONBLOCK))
            except OSError:
                with suppress(OSError):
                    os.unlink(path)

    def close(self) -> None:
        while self._listening:
            os.close(self._listening.popitem()[1])

    def _listen(self, name: str) -> tuple[int, bool]:
        path = self._path(name)
        if name in self._listening:
            if os.fstat(self._listening[name]).st_nlink:
                return self._listening[name], False
            os.close(self._listening.pop(name))
        files.make_subfolder(self._folder)
        with suppress(FileExistsError):
            os.mkfifo(path, 0o600)
            files.conform(path)
        fd = self._listening[name] = os.open(path, _FLAGS)
        return fd, True

    def _path(self, name: str) -> str:
        return f"{self._folder}/{self._kind}-{zlib.crc32(name.encode()):08x}"

    def _all(self) -> list[str]:
        try:
            names = os.listdir(self._folder)
        except OSError:
            return []
        return [f"{self._folder}/{name}" for name in names if name.startswith(self._kind)]


def _wake(path: str) -> None:
    try:
        fd = os.open(path, _FLAGS)
    except OSError:
        return
    try:
        os.writev(fd, [b"."])
    except OSError:
        pass  # Full, so the sleeper will wake.
    finally:
        os.close(fd)
