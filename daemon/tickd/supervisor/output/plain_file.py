"""A file in place of a pipe: for a child of 0.1.0, and when no descriptor can be spared.

Its end cannot be waited for, only polled. A child that opens /dev/stderr empties it, and what had
not been read by then is lost.
"""

import fcntl
import os
from contextlib import suppress

from tickd.disk import files
from tickd.model.units import MB
from tickd.state.spool import KEPT_OUTPUT, free_start, is_held
from tickd.supervisor.output.spool import Spool
from tickd.supervisor.output.spool_file import SpoolFile

_BYTES_COMPARED = 64


class PlainFile:
    def __init__(self, spool: Spool, file: SpoolFile) -> None:
        self.ended = False
        self._spool = spool
        self._file = file
        self._path = f"{spool.path}.plain"

    def adopt(self) -> None:
        """A child of 0.1.0 writes straight to the spool file, so rename it to the plain file."""
        spool = self._spool
        with suppress(OSError):
            if not os.path.exists(self._path):
                kept_from = max(0, os.path.getsize(spool.path) - KEPT_OUTPUT)
                start = min(kept_from, spool.offset, spool.copied if spool.copy_to else kept_from)
                os.rename(spool.path, self._path)
                spool.read_to, spool.last_read = start, b""
                with open(self._file.open(), "wb") as file:
                    file.truncate(start)

    def open_for_child(self) -> int:
        """The child inherits the flock, so its release shows that the output has ended."""
        fd = files.open_file(self._path, os.O_WRONLY | os.O_APPEND)
        fcntl.flock(fd, fcntl.LOCK_SH)
        self.ended = False
        return fd

    def drain(self) -> int:
        spool, moved = self._spool, 0
        self.ended = not is_held(self._path)
        with suppress(OSError), open(self._path, "r+b", buffering=0) as file:
            fd, count = file.fileno(), len(spool.last_read)
            if os.pread(fd, count, spool.read_to - count) != spool.last_read:
                spool.read_to, spool.last_read = 0, b""
            size = os.fstat(fd).st_size
            while data := os.pread(fd, max(0, min(MB, size - spool.read_to)), spool.read_to):
                self._file.append(data)
                spool.read_to, spool.last_read = spool.read_to + len(data), data[-_BYTES_COMPARED:]
                moved += len(data)
            if moved and spool.read_to > MB:
                free_start(fd, spool.read_to - _BYTES_COMPARED)
        return moved

    def close(self) -> None:
        with suppress(OSError):
            os.unlink(self._path)
