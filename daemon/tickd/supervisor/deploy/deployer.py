"""A deploy: the configuration is read, and then taken by a reload in place or by a restart."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from tickd.ipc.reader import decode_config
from tickd.model.config import Config
from tickd.model.control import DeployStatus
from tickd.model.mode import Mode
from tickd.supervisor.control.systemd import Systemd
from tickd.supervisor.deploy.config_loader import ConfigLoader, Purpose
from tickd.supervisor.deploy.restarter import Restarter
from tickd.supervisor.pools.inlets import Inlets
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.tasks.recovery import Recovery
from tickd.supervisor.tasks.scheduler import Scheduler


@dataclass(eq=False)
class Deployer:
    _mode: Mode
    _active: ActiveConfig
    _pause_state: PauseState
    _log: Log
    _problems: Problems
    _systemd: Systemd
    _recovery: Recovery
    _scheduler: Scheduler
    _pools: Pools
    _inlets: Inlets
    _loader: ConfigLoader
    _restarter: Restarter
    _on_ready: Callable[[], None]
    """Called after each reading, whether it was taken or rejected, unless a restart follows."""

    def request(self, purpose: Literal["reload", "restart", "memory"]) -> None:
        if self._mode.long_lived and not self._pause_state.stopping:
            event = "supervisor.reloading" if purpose == "reload" else "supervisor.restarting"
            self._log("info", event)
            self._systemd.reloading()
            self._loader.request(purpose)

    def status(self, stamp: float) -> DeployStatus:
        under_way = self._loader.is_deploying or self._restarter.is_pending
        problems = self._problems.current
        return DeployStatus(
            stamp, under_way, problems.get("reload", ""), problems.get("crontabs", "")
        )

    def take(self, purpose: Purpose, encoded: bytes | None) -> None:
        """Apply what the loader has read. `encoded` is None if it rejected the configuration."""
        if self._pause_state.stopping:
            return
        pending = self._restarter.is_pending
        if encoded is not None:
            config = None if purpose in ("restart", "memory") else decode_config(encoded)
            if config and not pending and not _needs_new_image(self._active.config, config):
                self._reload(purpose, config)
            elif not pending or purpose in ("reload", "restart"):
                self._restarter.schedule(encoded, for_memory=purpose == "memory")
        elif purpose == "app":
            self._recovery.adopt_orphans()
        if not self._restarter.is_pending:
            self._on_ready()

    def _reload(self, purpose: Purpose, config: Config) -> None:
        self._active.use(config)
        self._problems.clear_for_tasks()
        self._loader.report_problems(config)
        self._recovery.adopt_orphans()
        self._scheduler.plan(excuse=True)
        if purpose == "reload":
            self._pools.replace_all()
            self._inlets.replace_all()
        event = "app.loaded" if purpose == "app" else "supervisor.reloaded"
        self._log("info", event, tasks=len(config.tasks))


def _needs_new_image(old: Config, new: Config) -> bool:
    """The parts are made with these settings, and a reload keeps the parts."""

    def fixed_settings(config: Config) -> tuple[object, ...]:
        settings = config.settings
        return config.location, settings.mutex, settings.log_format, settings.log_level

    return fixed_settings(old) != fixed_settings(new)
