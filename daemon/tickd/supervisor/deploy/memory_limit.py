"""The supervisor's own memory limit.

A supervisor above the limit restarts. If it is still above it then, it quits.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

from tickd.model.mode import Mode
from tickd.model.units import format_size
from tickd.processes.table import own_memory
from tickd.supervisor.deploy.config_loader import ConfigLoader
from tickd.supervisor.deploy.deployer import Deployer
from tickd.supervisor.deploy.restarter import Restarter
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.timers import Timers

_CHECK_EVERY = 1.0
_AFTER_REJECTION = 30.0


@dataclass(eq=False)
class MemoryLimit:
    _mode: Mode
    _active: ActiveConfig
    _pause_state: PauseState
    _timers: Timers
    _log: Log
    _loader: ConfigLoader
    _restarter: Restarter
    _deployer: Deployer
    _quit: Callable[[], None]

    def __post_init__(self) -> None:
        self._restart_after = 0.0

    def check(self, just_restarted: bool = False) -> None:
        """Now, and again at intervals for as long as there is a limit."""
        limit = self._active.settings.memory
        if not limit or not self._mode.long_lived or self._pause_state.stopping:
            return
        self._timers.after(_CHECK_EVERY, self, self.check)
        if (used := own_memory()) <= limit:
            return
        sizes = {"memory": format_size(used), "limit": format_size(limit)}
        under_way = self._loader.is_busy or self._restarter.is_pending
        if just_restarted:
            self._log("error", "supervisor.over_memory", **sizes)
            self._quit()
        elif not under_way and time.monotonic() >= self._restart_after:
            self._restart_after = time.monotonic() + _AFTER_REJECTION
            self._log("warning", "supervisor.over_memory", **sizes)
            self._deployer.request("memory")
