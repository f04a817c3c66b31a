"""A state folder: what is in it, and who may be resident there."""

import fcntl
import os
import time
from contextlib import suppress

from tickd.model.errors import TickdError, cause_of
from tickd.model.ids import short_id
from tickd.processes.own import host_name
from tickd.stores import files


class StateFolder:
    def __init__(self, path: str) -> None:
        self.path = path
        self.sockets = os.path.join(path, "sockets")
        self.spools = os.path.join(path, "spool")
        self.pipes = os.path.join(path, "pipes")

    def prepare(self) -> None:
        try:
            fresh = not os.path.exists(self.path)
            files.make_subfolder(self.sockets)
            files.make_subfolder(self.spools)
            files.make_subfolder(self.pipes)
            if not os.access(self.path, os.W_OK):
                raise PermissionError("Permission denied")
            if not self._id():
                self._write_new("id", short_id())
            if fresh:
                self._write_new(".gitignore", "*")
        except OSError as error:
            raise self._unusable(error) from None

    def identity(self) -> str:
        """The resident supervisor's id. The host is in it, since disks get cloned."""
        return f"{host_name()}-{self._id()}"

    def become_resident(self) -> int:
        """Take the lock that only one `tickd run` can have, and return its descriptor."""
        try:
            fd = files.open_file(os.path.join(self.path, "supervisor.pid"), os.O_RDWR)
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise TickdError(
                f"a supervisor is already running in {self.path} (pid {_pid_in(fd)})"
            ) from None
        except OSError as error:
            raise self._unusable(error) from None
        with suppress(OSError):  # The lock counts, not the text, and the disk may be full.
            os.ftruncate(fd, os.pwrite(fd, f"{os.getpid()}\n".encode(), 0))
        return fd

    def _id(self) -> str:
        try:
            with open(os.path.join(self.path, "id"), errors="replace") as file:
                return file.read().strip()
        except FileNotFoundError:
            return ""

    def _write_new(self, name: str, line: str) -> None:
        fd = files.open_file(os.path.join(self.path, name), os.O_WRONLY)
        try:
            fcntl.flock(fd, fcntl.LOCK_EX)
            if not os.fstat(fd).st_size:
                with suppress(OSError):  # A full disk must not keep the clean-up from running.
                    os.write(fd, f"{line}\n".encode())
        finally:
            os.close(fd)

    def _unusable(self, error: OSError) -> TickdError:
        return TickdError(
            f"cannot use the state folder {self.path}: {cause_of(error)}; "
            "set state_dir to a folder that this user can write"
        )


def _pid_in(fd: int) -> str:
    # The holder writes its pid just after it takes the lock.
    time.sleep(0.05)
    return os.pread(fd, 32, 0).decode(errors="replace").strip() or "unknown"
