"""Showing the supervisor's state: in the log, in its process title, and to systemd."""

import os
from dataclasses import dataclass

from tickd.model.text import plural, printable, shorten
from tickd.model.version import VERSION
from tickd.processes.own import set_title
from tickd.supervisor.control.heartbeat import HeartbeatSender
from tickd.supervisor.control.systemd import Systemd
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems


@dataclass(eq=False)
class Announcer:
    _invocation: Invocation
    _active: ActiveConfig
    _pause_state: PauseState
    _log: Log
    _problems: Problems
    _systemd: Systemd
    _pools: Pools
    _heartbeat: HeartbeatSender

    def __post_init__(self) -> None:
        self._mode = self._invocation.mode
        self._shown_state = "running"
        self._was_ready = False

    def ready(self) -> None:
        self._heartbeat.beat_soon()
        if not self._was_ready and not self._mode.interactive:
            tasks = len(self._active.tasks) if self._mode.has_tasks else 0
            workers = sum(pool.processes for pool in self._pools.wanted)
            facts = {"tasks": tasks, "workers": workers, "version": VERSION}
            self._log("info", "supervisor.ready", pid=os.getpid(), **facts)
        self._was_ready = True
        if not self._pause_state.stopping:
            self._systemd.ready(self._summary())
            self.set_title()

    def show_changes(self) -> None:
        if (state := self._pause_state.state) != self._shown_state:
            self._shown_state = state
            self._log("info", f"supervisor.{'resumed' if state == 'running' else state}")
            self._heartbeat.beat_soon()
            self.set_title()
        if self._systemd.is_listening:
            self._systemd.status(self._summary())

    def stopped(self, exit_code: int) -> None:
        if not self._mode.interactive:
            self._log("info", "supervisor.stopped", exit_code=int(exit_code))

    def set_title(self) -> None:
        role = "" if self._mode.resident else f" ({self._invocation.role})"
        set_title(f"supervisor{role} [{self._pause_state.state}] {self._active.config.source.path}")

    def _summary(self) -> str:
        problems = [*self._problems.current.values()][::-1]
        more = f" (and {len(problems) - 1} more: see tickd status)" * (len(problems) > 1)
        latest = f"; {shorten(printable(problems[0]), 300)}{more}" if problems else ""
        return f"{self._pause_state.state}, {plural(len(self._active.tasks), 'task')}{latest}"
