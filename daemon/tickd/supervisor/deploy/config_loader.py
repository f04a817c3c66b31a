"""Reading the configuration again while the loop goes on. A bad one changes nothing."""

import time
from collections.abc import Callable
from functools import partial
from typing import Literal

from tickd.config.crontab_files import stamp_of
from tickd.ipc.reader import Part, ReaderProcess, ReadRequest
from tickd.model.config import Config
from tickd.model.errors import ConfigError
from tickd.processes.table import identify
from tickd.supervisor.deploy.handoff import HANDOFF_VERSION
from tickd.supervisor.runtime.children import Child
from tickd.supervisor.runtime.context import Context

Purpose = Literal["crontabs", "app", "memory", "reload", "restart"]

_PARTS: dict[Purpose, Part] = {
    "crontabs": "crontabs",
    "app": "app",
    "memory": "nothing",
    "reload": "all",
    "restart": "all",
}
_LONGEST_PAUSE = 15.0


class ConfigLoader:
    """`on_read` gets the encoded configuration, or None if it was rejected."""

    def __init__(self, context: Context, on_read: Callable[[Purpose, bytes | None], None]) -> None:
        self._context = context
        self._on_read = on_read
        self._current: tuple[Purpose, Child] | None = None
        self._waiting: set[Purpose] = set()
        self._app_failures = 0
        self._rejected_stamp = ""

    @property
    def busy(self) -> bool:
        return bool(self._current or self._waiting)

    @property
    def deploying(self) -> bool:
        motives = self._waiting | ({self._current[0]} if self._current else set())
        return bool(motives & {"reload", "restart"})

    def request(self, purpose: Purpose) -> None:
        """A deploy does not wait for an older reading, whose app may hang."""
        if self._context.holds.stopping:
            return
        self._waiting.add(purpose)
        if not self._current:
            self._begin()
        elif purpose in ("reload", "restart"):
            self._waiting.add(self._current[0])
            self._context.guard.end(self._current[1], "killed", "a newer reading replaced it")

    def cancel(self) -> None:
        self._waiting.clear()
        if self._current:
            self._context.guard.end(self._current[1], "killed", "the supervisor is stopping")

    def watch_crontabs(self) -> None:
        def compare(stamp: str | Exception) -> None:
            known = (self._context.config.crontab_stamp, self._rejected_stamp)
            if isinstance(stamp, str) and stamp not in known and not self.busy:
                self._rejected_stamp = stamp  # Unless it is read well, and becomes the other one.
                self.request("reload" if self._context.config.source.is_crontab else "crontabs")

        if paths := self._context.config.watched_crontabs:
            self._context.lanes.submit(self, partial(stamp_of, paths), compare)

    def report_problems(self, config: Config) -> None:
        context = self._context
        for problem in config.problems:
            if problem.warning:
                context.log("warning", "config.warning", warning=str(problem))
        if errors := [str(problem) for problem in config.problems if not problem.warning]:
            context.problems.report("crontabs", "crontab.rejected", "\n".join(errors))
        else:
            context.problems.clear("crontabs")

    def _begin(self) -> None:
        context = self._context
        purpose = next(m for m in reversed(_PARTS) if m in self._waiting)
        self._waiting.remove(purpose)
        if purpose == "restart":
            self._waiting.discard("reload")
        restarts = purpose in ("restart", "memory", "reload")
        order = ReadRequest(
            context.config.source, _PARTS[purpose], context.config, HANDOFF_VERSION * restarts
        )
        python = context.launch.python if restarts else context.config.release.python
        try:
            reading = ReaderProcess(order, python, context.environment)
        except ConfigError as error:
            self._rejected(purpose, error)
            return self._go_on()
        child = Child(identify(reading.pid), time.monotonic(), timeout=reading.time_limit)
        self._current = (purpose, child)
        context.guard.watch(child, partial(self._ended, purpose, reading))

    def _ended(self, purpose: Purpose, reading: ReaderProcess, child: Child) -> None:
        self._current = None
        try:
            if child.ending == "killed":
                reading.close()
            else:
                self._accepted(purpose, reading.result(child.code, timed_out=bool(child.ending)))
        except ConfigError as error:
            self._rejected(purpose, error)
        self._go_on()

    def _go_on(self) -> None:
        if self._waiting and not self._current:
            self._begin()

    def _accepted(self, purpose: Purpose, config: bytes) -> None:
        context = self._context
        if _PARTS[purpose] in ("app", "all"):
            self._app_failures = 0
            context.timers.cancel(self)
            context.problems.clear("app")
        if _PARTS[purpose] == "all":
            context.problems.clear("reload")
            self._waiting -= {"app", "crontabs"}
        self._on_read(purpose, config)

    def _rejected(self, purpose: Purpose, error: ConfigError) -> None:
        context = self._context
        if purpose == "app":
            context.problems.report("app", "app.failed", str(error))
            if not context.config.complete and context.launch.role == "run":
                self._app_failures += 1
                pause = min(2.0 ** min(self._app_failures - 1, 10), _LONGEST_PAUSE)
                context.timers.after(pause, self, partial(self.request, "app"))
        else:
            act = "reload" if purpose in ("reload", "crontabs") else "restart"
            context.problems.clear("reload")  # So that a second rejection is logged too.
            message = f"the {act} was rejected, and the old schedule goes on: {error}"
            context.problems.report("reload", f"supervisor.{act}_failed", message)
        self._on_read(purpose, None)
