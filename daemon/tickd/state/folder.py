"""A state folder: what is in it, and who may be resident there."""

import fcntl
import os
import time
from contextlib import suppress

from tickd.disk import files
from tickd.model.errors import TickdError, cause_of
from tickd.model.ids import short_id
from tickd.processes.own import host_name


class AlreadyRunning(TickdError):
    """Another supervisor is resident in the folder."""


class StateFolder:
    def __init__(self, path: str) -> None:
        self.path = path
        self.sockets = os.path.join(path, "sockets")
        self.spools = os.path.join(path, "spool")
        self.pipes = os.path.join(path, "pipes")
        self._pid_file = os.path.join(path, "supervisor.pid")

    def prepare(self, folder_id: str = "") -> None:
        try:
            only_ours = not os.path.exists(self.path) or os.path.basename(self.path) == ".tickd"
            files.make_subfolder(self.sockets)
            files.make_subfolder(self.spools)
            files.make_subfolder(self.pipes)
            if not os.access(self.path, os.W_OK):
                raise PermissionError("Permission denied")
            if not self.folder_id():
                self._write_new("id", folder_id or short_id())
                if only_ours:
                    self._write_new(".gitignore", "*")
        except OSError as error:
            raise self._unusable(error) from None

    def identity(self) -> str:
        """The resident supervisor's id. The host is in it, since disks get cloned."""
        return f"{host_name()}-{self.folder_id()}"

    def become_resident(self) -> int:
        """Take the lock that only one `tickd run` can have, and return its descriptor."""
        try:
            fd = files.open_file(self._pid_file, os.O_RDWR)
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise AlreadyRunning(
                f"a supervisor is already running in {self.path} (pid {_pid_in(fd)})"
            ) from None
        except OSError as error:
            raise self._unusable(error) from None
        with suppress(OSError):  # The lock counts, not the text, and the disk may be full.
            os.ftruncate(fd, os.pwrite(fd, f"{os.getpid()}\n".encode(), 0))
        return fd

    def is_resident(self, fd: int) -> bool:
        """Whether the lock of `become_resident` is still on the file that others would try."""
        try:
            return os.path.samestat(os.fstat(fd), os.stat(self._pid_file))
        except OSError:
            return False

    def own_files(self) -> list[str]:
        """The paths that tickd made, each after its parent. The user may keep other files here."""
        names = ("id", ".gitignore", "web-token")
        paths = [os.path.join(self.path, name) for name in names]
        paths += [self._pid_file, self.pipes, self.sockets, self.spools]
        for folder in (self.sockets, self.spools):
            with suppress(OSError):
                paths += [os.path.join(folder, name) for name in os.listdir(folder)]
        return paths + files.of_database(os.path.join(self.path, "journal.db"))

    def folder_id(self) -> str:
        """Empty if the folder has not been prepared."""
        try:
            with open(os.path.join(self.path, "id"), errors="replace") as file:
                return file.read().strip()
        except (FileNotFoundError, NotADirectoryError):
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
