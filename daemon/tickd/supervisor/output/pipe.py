"""The pipe that a child prints to.

It is a FIFO that the child holds for reading too. So the child gets no SIGPIPE when we die, and our
successor opens it by name and finds all that was written meanwhile.
"""

import fcntl
import os
import subprocess
import sys
import termios
from contextlib import suppress
from typing import Self

from tickd.disk import files
from tickd.model.units import MB
from tickd.processes.descriptors import keep_for_long
from tickd.processes.spawn import SpawnError, spawn
from tickd.supervisor.output.spool_file import SpoolFile

_ZERO = bytes(4)  # As a C int.


class Pipe:
    """The loop and the drain's thread both use it, under the lock of its spool file."""

    def __init__(self, fd: int, path: str, file: SpoolFile) -> None:
        self.fd = fd
        self.file = file
        self.ended = self.is_enlarged = False
        self._path = path

    @classmethod
    def make(cls, path: str, file: SpoolFile) -> Self:
        """Raises OSError if there is no descriptor to spare."""
        try:
            with suppress(FileExistsError):
                os.mkfifo(path, 0o600)
                files.conform(path)
        except OSError:  # A full disk. An unnamed pipe works too, but does not outlast a crash.
            reader, writer = os.pipe()
            os.close(writer)
            os.set_blocking(reader, False)
            return cls(keep_for_long(reader), path, file)
        return cls.open(path, file)

    @classmethod
    def open(cls, path: str, file: SpoolFile) -> Self:
        """The flock tells other supervisors that the pipe has a reader."""
        fd = keep_for_long(os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW))
        with suppress(OSError):
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return cls(fd, path, file)

    def enlarge(self) -> None:
        """Node does not wait at a full pipe, and drops what did not fit when it exits."""
        self.is_enlarged = True
        with suppress(AttributeError, OSError):
            fcntl.fcntl(self.fd, fcntl.F_SETPIPE_SZ, MB)

    def open_for_child(self) -> int:
        name = f"/proc/self/fd/{self.fd}" if sys.platform == "linux" else self._path
        with self.file.lock:
            fd = os.open(name, os.O_RDWR)
            self.ended = False
        return fd

    def drain(self) -> int:
        """Move what is in the pipe to the spool file, and return how much that was."""
        moved = 0
        with self.file.lock, suppress(BlockingIOError):
            while not self.ended and moved < MB:
                count = self._move()
                self.ended = not count
                moved += count
        return moved

    def close(self) -> None:
        if not self.ended:  # A daemon that a run has left would block once the pipe is full.
            os.set_blocking(self.fd, True)
            with suppress(SpawnError):
                spawn(["cat"], env={}, cwd="/", output=subprocess.DEVNULL, stdin=self.fd)
        self.ended = True
        os.close(self.fd)

    def _move(self) -> int:
        if sys.platform == "linux" and fcntl.ioctl(self.fd, termios.FIONREAD, _ZERO) != _ZERO:
            with suppress(OSError):
                return self.file.splice_from(self.fd)
        if data := os.read(self.fd, 65536):
            self.file.append(data)
        return len(data)
