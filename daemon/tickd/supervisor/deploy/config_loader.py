"""Reading the configuration again while the loop goes on. A bad one changes nothing."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from tickd.ipc.reader import HANDOFF_VERSION, ReaderProcess, ReadRequest, Scope
from tickd.model.config import Config
from tickd.model.errors import ConfigError, errors_in
from tickd.model.task import APP
from tickd.processes.table import identify
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.children import Child, Children
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.timers import Timers

Purpose = Literal["crontabs", "app", "memory", "reload", "restart"]

# In rising order of priority.
_SCOPES: dict[Purpose, Scope] = {
    "crontabs": "crontabs",
    "app": "app",
    "memory": "nothing",
    "reload": "all",
    "restart": "all",
}
_LONGEST_PAUSE = 15.0


@dataclass(kw_only=True)
class ConfigLoaderShare:
    problems: dict[str, str]


@dataclass(eq=False)
class ConfigLoader:
    _invocation: Invocation
    _active: ActiveConfig
    _pause_state: PauseState
    _timers: Timers
    _log: Log
    _problems: Problems
    _children: Children
    _on_read: Callable[[Purpose, bytes | None], None]
    """Gets the encoded configuration, or None if it was rejected."""

    def __post_init__(self) -> None:
        self._current: tuple[Purpose, Child] | None = None
        self._waiting: set[Purpose] = set()
        self._app_failures = 0

    @property
    def is_busy(self) -> bool:
        return bool(self._current or self._waiting)

    @property
    def is_deploying(self) -> bool:
        purposes = self._waiting | ({self._current[0]} if self._current else set())
        return bool(purposes & {"reload", "restart"})

    def request(self, purpose: Purpose) -> None:
        """A reload or restart kills a reader that is still at work, since its app may hang."""
        if self._pause_state.stopping:
            return
        self._waiting.add(purpose)
        if not self._current:
            self._begin()
        elif purpose in ("reload", "restart"):
            self._waiting.add(self._current[0])
            self._children.end(self._current[1], "killed", "a newer reading replaced it")

    def cancel(self) -> None:
        self._waiting.clear()
        if self._current:
            self._children.end(self._current[1], "killed", "the supervisor is stopping")

    def save(self) -> ConfigLoaderShare:
        current = self._problems.current
        return ConfigLoaderShare(
            problems={k: current[k] for k in current if k in ("reload", "app")}
        )

    def restore(self, share: ConfigLoaderShare) -> None:
        for subject, message in share.problems.items():
            self._problems.show(subject, message)

    def report_problems(self, config: Config) -> None:
        for problem in config.problems:
            if problem.warning:
                self._log("warning", "config.warning", warning=str(problem))
        if config.bad_entries:
            self._app_failed(ConfigError(config.bad_entries))
        if errors := [error for error in errors_in(config.problems) if error.origin != APP]:
            self._problems.report("crontabs", "crontab.rejected", "\n".join(map(str, errors)))
        else:
            self._problems.clear("crontabs")

    def _begin(self) -> None:
        purpose = next(each for each in reversed(_SCOPES) if each in self._waiting)
        self._waiting.remove(purpose)
        if purpose == "restart":
            self._waiting.discard("reload")
        may_restart = purpose in ("restart", "memory", "reload")
        request = ReadRequest(
            self._active.config.source,
            _SCOPES[purpose],
            self._active.config,
            HANDOFF_VERSION if may_restart else 0,
        )
        python = self._invocation.python if may_restart else self._active.config.release.python
        try:
            reader = ReaderProcess(request, python, self._active.environment)
        except ConfigError as error:
            self._rejected(purpose, error)
            return self._begin_next()
        child = Child(identify(reader.pid), time.monotonic(), timeout=reader.time_limit)
        self._current = (purpose, child)
        self._children.watch(child, partial(self._ended, purpose, reader))

    def _ended(self, purpose: Purpose, reader: ReaderProcess, child: Child) -> None:
        self._current = None
        try:
            if child.ending == "killed":
                reader.close()
            else:
                self._accepted(purpose, reader.result(child.code, timed_out=bool(child.ending)))
        except ConfigError as error:
            self._rejected(purpose, error)
        self._begin_next()

    def _begin_next(self) -> None:
        if self._waiting and not self._current:
            self._begin()

    def _accepted(self, purpose: Purpose, config: bytes) -> None:
        if _SCOPES[purpose] in ("app", "all"):
            self._app_failures = 0
            self._timers.cancel(self)
            self._problems.clear("app")
        if _SCOPES[purpose] == "all":
            self._problems.clear("reload")
            self._waiting -= {"app", "crontabs"}
        self._on_read(purpose, config)

    def _app_failed(self, error: ConfigError) -> None:
        self._problems.report("app", "app.failed", "\n".join(map(str, errors_in(error.problems))))
        config = self._active.config
        if (config.bad_entries or not config.complete) and self._invocation.mode.tracks_config:
            self._app_failures += 1
            pause = min(2.0 ** min(self._app_failures - 1, 10), _LONGEST_PAUSE)
            self._timers.after(pause, self, partial(self.request, "app"))

    def _rejected(self, purpose: Purpose, error: ConfigError) -> None:
        if purpose == "app":
            self._app_failed(error)
        else:
            act = "reload" if purpose in ("reload", "crontabs") else "restart"
            self._problems.clear("reload")  # So that a second rejection is logged too.
            message = f"the {act} was rejected, and the old schedule goes on: {error}"
            self._problems.report("reload", f"supervisor.{act}_failed", message)
        self._on_read(purpose, None)
