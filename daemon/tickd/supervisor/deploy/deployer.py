"""What follows a reading: a reload in place, or a new image in this same process."""

import time
from collections.abc import Callable

from tickd.ipc.reader import decode_config
from tickd.model.config import Config
from tickd.model.errors import cause_of
from tickd.model.units import format_size
from tickd.processes.table import own_memory
from tickd.supervisor.control.systemd import Systemd
from tickd.supervisor.deploy.config_loader import ConfigLoader, Purpose
from tickd.supervisor.deploy.handoff import hand_over
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.wiring import Parts

# For a ping or a store's answer that is on its way. The next image would ask again.
_SETTLE_FOR = 1.0
_AFTER_REJECTION = 30.0


class Deployer:
    """`on_settled` is called after each reading, whether it was taken or rejected."""

    def __init__(
        self, context: Context, parts: Parts, systemd: Systemd, on_settled: Callable[[], None]
    ) -> None:
        self.reloader = ConfigLoader(context, self._has_read)
        self.fresh_after_memory = False
        self._context = context
        self._parts = parts
        self._systemd = systemd
        self._on_settled = on_settled
        self._next_image: tuple[bytes, bool] | None = None
        self._exec_by = self._shrink_after = 0.0

    def request(self, purpose: Purpose) -> None:
        context = self._context
        if purpose in ("reload", "restart", "memory"):
            if context.launch.role not in ("run", "work") or context.holds.stopping:
                return
            context.log(
                "info", "supervisor.reloading" if purpose == "reload" else "supervisor.restarting"
            )
            self._systemd.reloading()
        self.reloader.request(purpose)

    def is_under_way(self) -> bool:
        return self.reloader.deploying or bool(self._next_image)

    def is_beyond_help(self) -> bool:
        """Check our own memory. True if a fresh image is over the limit too."""
        context, fresh = self._context, self.fresh_after_memory
        self.fresh_after_memory = False
        limit = context.config.settings.memory
        if not limit or (used := own_memory()) <= limit or context.holds.stopping:
            return False
        waiting = self.reloader.busy or self._next_image or time.monotonic() < self._shrink_after
        if fresh or not waiting:
            self._shrink_after = time.monotonic() + _AFTER_REJECTION
            sizes = {"memory": format_size(used), "limit": format_size(limit)}
            context.log("error" if fresh else "warning", "supervisor.over_memory", **sizes)
            if not fresh:
                self.request("memory")
        return fresh

    def exec_if_ready(self) -> None:
        """Done between two turns of the loop, when every run's state is whole."""
        context = self._context
        if not self._next_image or context.holds.stopping or self.reloader.busy:
            return
        if self._parts.runs.execution.holding:
            return
        if (context.stores.busy or self._parts.outbox.sending) and time.monotonic() < self._exec_by:
            return
        (config, for_memory), self._next_image = self._next_image, None
        context.recorder.flush()
        context.inbox.close()
        try:
            with context.log.writer.paused() as unlogged, context.follower.pause:
                hand_over(self._parts.pack(config, for_memory, unlogged))
        except OSError as error:
            message = f"the restart failed, and the old schedule goes on: {cause_of(error)}"
            context.problems.report("reload", "supervisor.restart_failed", message)
        context.inbox.open()
        context.alarms.fire_due()
        self._on_settled()

    def _has_read(self, purpose: Purpose, encoded: bytes | None) -> None:
        context = self._context
        if encoded is not None and not context.holds.stopping:
            config = None if purpose in ("restart", "memory") else decode_config(encoded)
            if config and not self._next_image and not _needs_new_image(context.config, config):
                self._reload(purpose, config)
            elif not self._next_image or purpose in ("reload", "restart"):
                self._next_image = (encoded, purpose == "memory")
                self._exec_by = time.monotonic() + _SETTLE_FOR
                context.timers.at(self._exec_by, self, lambda: None)
        elif purpose == "app":
            self._parts.scheduler.adopt_orphans()
        if not self._next_image and not context.holds.stopping:
            self._on_settled()

    def _reload(self, purpose: Purpose, config: Config) -> None:
        context = self._context
        context.use(config)
        self.reloader.report_problems(config)
        self._parts.scheduler.adopt_orphans()
        self._parts.scheduler.plan(excuse=True)
        if purpose == "reload":
            self._parts.pools.replace_all()
        event = "app.loaded" if purpose == "app" else "supervisor.reloaded"
        context.log("info", event, tasks=len(config.tasks))


def _needs_new_image(old: Config, new: Config) -> bool:
    """These are built into the services, which a reload keeps."""

    def foundations(config: Config) -> tuple[object, ...]:
        settings = config.settings
        return config.location, settings.mutex, settings.log_format, settings.log_level

    return foundations(old) != foundations(new)
