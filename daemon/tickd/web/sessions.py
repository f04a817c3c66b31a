"""The sessions that are signed in. A cookie alone proves nothing, as a copy outlasts a sign-out."""

import hashlib
import os
import secrets
import sys
import time
from contextlib import suppress

from tickd.disk import files
from tickd.model.errors import TickdError, cause_of
from tickd.model.units import DAY

_LIFE = 31 * DAY


class Sessions:
    """Each is an empty file, so that it outlasts a restart and needs no store."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._in_memory: set[str] = set()

    def __contains__(self, key: str) -> bool:
        return key in self._in_memory or _is_fresh(self._path(key))

    def begin(self) -> str:
        key = secrets.token_urlsafe(24)
        try:
            files.make_subfolder(self._folder)
            os.close(files.open_file(self._path(key), os.O_WRONLY))
            self._prune()
        except OSError as error:  # The dashboard is wanted most when the disk is full.
            self._in_memory.add(key)
            problem = f"cannot keep a session in {self._folder}: {cause_of(error)}"
            print(f"warning: {problem}; it ends at a restart", file=sys.stderr, flush=True)
        return key

    def end(self, key: str) -> None:
        self._in_memory.discard(key)
        try:
            if os.path.exists(path := self._path(key)):
                _remove(path)
        except OSError as error:
            raise TickdError(
                f"you are still signed in: cannot delete from {self._folder}: {cause_of(error)}"
            ) from None

    def _path(self, key: str) -> str:
        return os.path.join(self._folder, hashlib.sha256(key.encode()).hexdigest())

    def _prune(self) -> None:
        for entry in list(os.scandir(self._folder)):
            if not _is_fresh(entry.path):
                _remove(entry.path)


def _is_fresh(path: str) -> bool:
    try:
        return time.time() - os.stat(path).st_mtime < _LIFE
    except OSError:
        return False


def _remove(path: str) -> None:
    with suppress(FileNotFoundError):  # Another request has been quicker.
        os.unlink(path)
