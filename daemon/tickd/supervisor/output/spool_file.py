"""Writing a spool file. On a full disk it moves to memory, so that a clean-up task can run."""

import errno
import os
import threading
from contextlib import suppress

from tickd.disk import files
from tickd.model.units import MB
from tickd.processes.spawn import memory_file
from tickd.state.spool import KEPT_OUTPUT, free_start

MAX_BACKLOG = 16 * MB
"""How far the file may run ahead of what has been passed on."""


class SpoolFile:
    """The loop and the drain's thread both use it. `memory` is a descriptor, or -1."""

    def __init__(self, path: str, memory: int = -1) -> None:
        self.memory = memory
        self.lock = threading.RLock()
        self.size = 0
        self.limit = MAX_BACKLOG
        self.began_anew = False
        """Whether somebody has deleted the file, so that offsets start at 0 again."""
        self._path = path

    def open(self) -> int:
        with self.lock:
            if self.memory >= 0:
                fd = os.dup(self.memory)
            else:
                try:
                    fd = os.open(self._path, os.O_RDWR | os.O_NOFOLLOW)
                except FileNotFoundError:
                    fd = files.open_file(self._path, os.O_RDWR)
            size = os.fstat(fd).st_size
            self.began_anew |= size < self.size
            self.size = size
            return fd

    def splice_from(self, pipe: int) -> int:
        """In one step, so that a kill finds each byte in the pipe or here. Raises OSError."""
        with self.lock, open(self.open(), "wb", buffering=0) as file:
            count = os.splice(pipe, file.fileno(), MB, None, self.size, os.SPLICE_F_NONBLOCK)
            self.size += count
            return count

    def append(self, data: bytes) -> None:
        with self.lock:
            try:
                self._write(data)
            except OSError:
                with suppress(OSError):
                    self._move_to_memory()
                    self._write(data)

    def free(self, fd: int, length: int) -> None:
        """Give back the space of the first bytes."""
        if not free_start(fd, length):
            with self.lock:
                rest = os.pread(fd, self.size - length, length)
                os.ftruncate(fd, 0)
                os.pwrite(fd, rest, length)

    def close(self) -> None:
        if self.memory >= 0:
            os.close(self.memory)

    def _write(self, data: bytes) -> None:
        with open(self.open(), "wb", buffering=0) as file:
            if os.pwrite(file.fileno(), data, self.size) < len(data):
                os.ftruncate(file.fileno(), self.size)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self.size += len(data)

    def _move_to_memory(self) -> None:
        if self.memory >= 0:
            return
        memory = memory_file()
        with suppress(OSError), open(self.open(), "rb", buffering=0) as file:
            start = max(0, self.size - MAX_BACKLOG - KEPT_OUTPUT)
            os.pwrite(memory, os.pread(file.fileno(), self.size - start, start), start)
            os.unlink(self._path)
        self.memory = memory
