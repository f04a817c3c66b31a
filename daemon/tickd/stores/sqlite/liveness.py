"""Which workers are alive, on one host, with no clock involved.

A worker and its supervisor each hold a shared flock on the worker's file. The kernel drops it when
they die, so a job is taken back at once from the dead and never from the living, whatever pid
namespace they are in and however long the database was locked.
"""

import fcntl
import os
import weakref
from contextlib import suppress

from tickd.disk import files
from tickd.model.errors import StoreError, cause_of

_all: "weakref.WeakSet[Liveness]" = weakref.WeakSet()


class Liveness:
    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._held: dict[str, int] = {}
        _all.add(self)

    def hold(self, owner: str) -> None:
        try:
            # A sweep may remove the file before it is locked, and the lock then proves nothing.
            while owner not in self._held or not os.fstat(self._held[owner]).st_nlink:
                self._let_go(owner)
                files.make_subfolder(self._folder)
                with suppress(FileNotFoundError):
                    self._held[owner] = files.open_file(self._path(owner), os.O_RDONLY)
                    fcntl.flock(self._held[owner], fcntl.LOCK_SH)
        except OSError as error:
            raise StoreError(f"{self._folder}: {cause_of(error)}") from None

    def release(self, owner: str) -> None:
        self._let_go(owner)
        self.is_gone(owner)

    def is_gone(self, owner: str) -> bool:
        """Whether nobody holds the owner's file, which is then removed."""
        try:
            fd = os.open(self._path(owner), os.O_RDONLY)
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.unlink(self._path(owner))
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        finally:
            os.close(fd)
        return True

    def sweep(self) -> None:
        with suppress(OSError):
            for name in os.listdir(self._folder):
                if name.startswith("worker-"):
                    self.is_gone(name.removeprefix("worker-"))

    def close(self) -> None:
        for owner in list(self._held):
            self._let_go(owner)

    def _let_go(self, owner: str) -> None:
        if owner in self._held:
            os.close(self._held.pop(owner))

    def _path(self, owner: str) -> str:
        return f"{self._folder}/worker-{owner.replace('/', '_')}"


def _close_in_child() -> None:
    """A process that a job has forked must not keep its worker looking alive."""
    for liveness in _all:
        liveness.close()


os.register_at_fork(after_in_child=_close_in_child)
