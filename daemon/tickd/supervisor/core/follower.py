"""Following every spool into the log, a little at a time."""

import os
import stat
import time
from collections import deque
from collections.abc import Callable, Container
from contextlib import suppress

from tickd.model.units import MB
from tickd.stores import files
from tickd.stores.spool import has_writers, open_for_child
from tickd.supervisor.core.log import Log
from tickd.supervisor.core.spool import Farewell, Spool
from tickd.supervisor.core.timers import Timers

_BUDGET = 0.003
_LEAST_ROOM = MB


class Follower:
    def __init__(self, folder: str, log: Log, timers: Timers) -> None:
        self._folder = folder
        self._log = log
        self._timers = timers
        self._spools: dict[Spool, Callable[[], None] | None] = {}
        self._round: deque[Spool] = deque()
        self._pause = 0.05
        self._room = (0.0, True)

    @property
    def closed_spools(self) -> list[Spool]:
        return [spool for spool in self._spools if spool.closed]

    @property
    def behind(self) -> bool:
        """Whether output of children that have ended is still on its way to the log."""
        return any(spool.farewell for spool in self._spools)

    def open(self, spool: Spool) -> int:
        """A descriptor for the child. A spool's path starts as a bare file name.

        With the disk full, output goes to memory or nowhere: the task may be the clean-up.
        """
        if not os.path.isabs(spool.path):
            spool.path = os.path.join(self._folder, spool.path)
        if self._has_room():
            with suppress(OSError):
                try:
                    return open_for_child(spool.path)
                except FileNotFoundError:
                    files.make_subfolder(self._folder)
                    return open_for_child(spool.path)
        if not os.path.exists(spool.path):
            spool.path = f"/dev/shm/tickd-{os.urandom(8).hex()}-{os.path.basename(spool.path)}"
        try:
            return open_for_child(spool.path)
        except OSError:
            return os.open(os.devnull, os.O_WRONLY)

    def lend(self, spool: Spool, fd: int, uid: int) -> None:
        """Let another user open it as /dev/stderr; but not where that user could swap the file."""
        with suppress(OSError):
            if spool.path.startswith(self._folder) and stat.S_ISREG(os.fstat(fd).st_mode):
                os.chown(fd, uid, -1)

    def follow(self, spool: Spool, on_progress: Callable[[], None] | None = None) -> None:
        self._spools[spool] = on_progress
        self._hurry()

    def close(self, spool: Spool | None, farewell: Farewell | None) -> None:
        """Log the rest, then the farewell. What a child left running is followed on."""
        if spool is None or not os.path.isabs(spool.path):  # Nothing was ever started.
            return self._say(farewell)
        spool.close(farewell, self._log)
        self._spools[spool] = None
        self._visit(spool)
        if spool in self._spools:
            self._hurry()

    def finish(self) -> None:
        """For the supervisor's exit."""
        for spool in self.closed_spools:
            self._say_farewell(spool)
            self._remove(spool)

    def sweep(self, wanted: Container[str]) -> None:
        """Remove what a crash left behind, other than the files of the `wanted` runs."""
        with suppress(OSError):
            for entry in list(os.scandir(self._folder)):
                old = time.time() - entry.stat().st_mtime > 60
                if old and entry.name.partition(".")[0] not in wanted:
                    followed = any(spool.path == entry.path for spool in self._spools)
                    if not followed and not has_writers(entry.path):
                        os.unlink(entry.path)

    def _hurry(self) -> None:
        if self._pause > 0.05 or self._poll not in self._timers:
            self._pause = 0.05
            self._timers.after(self._pause, self._poll, self._poll)

    def _poll(self) -> None:
        stop = time.monotonic() + _BUDGET
        if not self._round:
            self._round.extend(self._spools)
            self._pause = min(self._pause * 1.3, 0.25)
        while self._round and time.monotonic() < stop:
            spool = self._round.popleft()
            if spool in self._spools and self._visit(spool):
                self._pause = 0 if not self._log.writer.crowded else 0.02
        if self._spools:
            # The more spools, the longer between rounds, so that following stays a small load.
            pause = 0 if self._round else self._pause * max(1, len(self._spools) / 500)
            self._timers.after(pause, self._poll, self._poll)
            if not self._round:
                self._pause = max(self._pause, 0.04)

    def _visit(self, spool: Spool) -> bool:
        """True if the spool has more to give right now."""
        abandoned = spool.closed and not has_writers(spool.path)
        before = (spool.offset, spool.copied)
        more = spool.follow(self._log)
        if before != (spool.offset, spool.copied):
            self._pause = min(self._pause, 0.04)
            if on_progress := self._spools[spool]:
                on_progress()
        if spool.closed and not more:
            self._say_farewell(spool)
            if abandoned:
                self._remove(spool)
        return more

    def _say_farewell(self, spool: Spool) -> None:
        self._say(spool.farewell)
        spool.farewell = None

    def _say(self, farewell: Farewell | None) -> None:
        if farewell:
            self._log(farewell.level, farewell.event, **farewell.fields)

    def _remove(self, spool: Spool) -> None:
        del self._spools[spool]
        with suppress(OSError):
            os.unlink(spool.path)

    def _has_room(self) -> bool:
        if (now := time.monotonic()) - self._room[0] > 0.25:
            try:
                disk = os.statvfs(self._folder)
                free = disk.f_bfree if os.geteuid() == 0 else disk.f_bavail
                self._room = (now, not disk.f_blocks or free * disk.f_frsize >= _LEAST_ROOM)
            except OSError:
                self._room = (now, True)
        return self._room[1]
