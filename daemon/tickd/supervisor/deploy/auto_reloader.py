"""What a supervisor does unasked: it reads a changed crontab, and restarts when too large."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from tickd.config.crontab_files import stamp_of
from tickd.model.mode import Mode
from tickd.model.units import format_size
from tickd.processes.table import own_memory
from tickd.supervisor.deploy.config_loader import ConfigLoader
from tickd.supervisor.deploy.deployer import Deployer
from tickd.supervisor.deploy.restarter import Restarter
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.thread_pool import ThreadPool
from tickd.supervisor.runtime.timers import Timers

_CHECK_EVERY, _WITH_MEMORY_LIMIT = 5.0, 1.0
_AFTER_REJECTION = 30.0


@dataclass(eq=False)
class AutoReloader:
    _mode: Mode
    _active: ActiveConfig
    _pause_state: PauseState
    _timers: Timers
    _threads: ThreadPool
    _log: Log
    _loader: ConfigLoader
    _restarter: Restarter
    _deployer: Deployer
    _on_too_large: Callable[[], None]
    """Called if a restart has not brought it under its limit."""

    def __post_init__(self) -> None:
        self._rejected_stamp = ""
        self._restart_after = 0.0

    def check(self, restarted_for_memory: bool = False) -> None:
        """Now, and again at intervals for as long as there is something to look at."""
        limit, crontabs = self._active.settings.memory, self._active.config.watched_crontabs
        if crontabs and self._mode.tracks_config:
            self._threads.submit(self, partial(stamp_of, crontabs), self._compare_crontabs)
        if limit and self._mode.long_lived and not self._pause_state.stopping:
            self._check_memory(limit, restarted_for_memory)
        if limit or crontabs:
            self._timers.after(_WITH_MEMORY_LIMIT if limit else _CHECK_EVERY, self, self.check)

    def _compare_crontabs(self, stamp: str | Exception) -> None:
        config = self._active.config
        known = (config.crontab_stamp, self._rejected_stamp)
        if isinstance(stamp, str) and stamp not in known and not self._loader.is_busy:
            self._rejected_stamp = stamp  # Unless it is read well, and becomes the other one.
            self._loader.request("reload" if config.source.is_crontab else "crontabs")

    def _check_memory(self, limit: int, restarted: bool) -> None:
        if (used := own_memory()) <= limit:
            return
        sizes = {"memory": format_size(used), "limit": format_size(limit)}
        under_way = self._loader.is_busy or self._restarter.is_pending
        if restarted:
            self._log("error", "supervisor.over_memory", **sizes)
            self._on_too_large()
        elif not under_way and time.monotonic() >= self._restart_after:
            self._restart_after = time.monotonic() + _AFTER_REJECTION
            self._log("warning", "supervisor.over_memory", **sizes)
            self._deployer.request("memory")
