"""`tickd run --reload`: restarting when the app's files change."""

import os
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.util import cache_from_source

from tickd.config.locate import folder_of
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.thread_pool import ThreadPool
from tickd.supervisor.runtime.timers import Timers

_CHECK_EVERY = 0.3
_SKIPPED_FOLDERS = ("__pycache__", "node_modules", "site-packages")
_RECENT_EDIT = 3.0


@dataclass(kw_only=True)
class AppWatcherShare:
    app_stamp: int | None = None
    """The files as they were when the app was last read."""


@dataclass(eq=False)
class AppWatcher:
    _invocation: Invocation
    _active: ActiveConfig
    _timers: Timers
    _threads: ThreadPool
    _restart: Callable[[], None]

    def __post_init__(self) -> None:
        self._loaded: int | None = None
        self._last_seen: int | None = None

    def save(self) -> AppWatcherShare:
        return AppWatcherShare(app_stamp=self._loaded)

    def restore(self, share: AppWatcherShare) -> None:
        self._loaded = share.app_stamp

    def check(self) -> None:
        if self._invocation.watches_app:
            config = self._active.config
            files = (config.source.path, *config.settings.env_file)
            stamp = partial(_stamp_of, folder_of(config.source), files)
            if self._loaded is None:  # At once, or an edit during the start would be missed.
                self._loaded = stamp()
            self._threads.submit(self, stamp, self._compare)

    def _compare(self, stamp: int | Exception) -> None:
        """Restart only after two equal scans in a row, since a checkout changes many files."""
        if isinstance(stamp, int):
            if self._loaded != stamp == self._last_seen:
                self._loaded = stamp
                self._restart()
            self._last_seen = stamp
        self._timers.after(_CHECK_EVERY, self, self.check)


def _stamp_of(folder: str, files: Sequence[str]) -> int:
    stamp = 0
    for path in (*files, *_python_files(folder)):
        with suppress(OSError):
            status = os.stat(path)
            stamp += zlib.crc32(os.fsencode(f"{path} {status.st_mtime_ns} {status.st_size}"))
            # Python would use the old bytecode after an edit of equal size in the same second.
            if path.endswith(".py") and time.time() - status.st_mtime < _RECENT_EDIT:
                os.unlink(cache_from_source(path))
    return stamp


def _python_files(folder: str) -> Iterator[str]:
    for parent, folders, names in os.walk(folder):
        is_environment = parent != folder and "pyvenv.cfg" in names
        kept = (name for name in folders if name[0] != "." and name not in _SKIPPED_FOLDERS)
        folders[:] = () if is_environment else kept
        yield from (f"{parent}/{name}" for name in names if name.endswith(".py") and name[0] != ".")
