"""The supervisor's account of itself: for `status`, and sent to the store at intervals."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass

from tickd.model.control import HEARTBEAT_INTERVAL, DeployStatus, Heartbeat, RunningTask
from tickd.model.history import Entry
from tickd.model.version import VERSION
from tickd.processes.table import own_memory
from tickd.stores.urls import store_title
from tickd.supervisor.control.history_publisher import HistoryPublisher
from tickd.supervisor.control.parameter_publisher import ParameterPublisher
from tickd.supervisor.pools.inlets import Inlets
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.store_client import StoreClient
from tickd.supervisor.runtime.timers import Timers
from tickd.supervisor.tasks.phases import WAITING, WORKING
from tickd.supervisor.tasks.runs import Runs

_BUSY_INTERVAL = 2.0


@dataclass(eq=False)
class HeartbeatSender:
    _id: str
    _invocation: Invocation
    _active: ActiveConfig
    _pause_state: PauseState
    _timers: Timers
    _log: Log
    _problems: Problems
    _stores: StoreClient
    _runs: Runs
    _pools: Pools
    _inlets: Inlets
    _history: HistoryPublisher
    _deploy_status: Callable[[], DeployStatus]

    def __post_init__(self) -> None:
        self._shared = self._active.config.location.shared
        self._store = store_title(self._active.config.location)
        self._sending = False
        self._sent_at = 0.0
        self.parameters = ParameterPublisher(self._active, self._stores)

    def current(self) -> Heartbeat:
        running = [
            RunningTask(
                run.task.name,
                run.id,
                run.child.process.pid if run.child else None,
                "waiting" if run.phase in WAITING else run.phase,
                run.due,
                run.started_at,
            )
            for run in self._runs
            if run.phase in WAITING | WORKING
        ]
        problems = [*self._problems.current.values(), self._log.writer.problem]
        schedules = self._invocation.mode.schedules
        return Heartbeat(
            id=self._id,
            host=self._active.host,
            pid=os.getpid(),
            role=self._invocation.role,
            state=self._pause_state.state,
            version=VERSION,
            started_at=self._invocation.began,
            at=time.time(),
            tasks=len(self._active.tasks) if self._invocation.mode.has_tasks else 0,
            memory=own_memory(),
            running=tuple(running),
            workers=tuple(self._pools.statuses()),
            problems=tuple(filter(None, problems)),
            store=self._store,
            deploy=self._deploy_status(),
            routes=self._active.config.routes,
            shrunk_pools=tuple(self._pools.shrunk()),
            inlets=tuple(self._inlets.statuses()),
            surprises=self._active.surprises if schedules else (),
            may_be_doubled=self._active.may_be_doubled if schedules else (),
        )

    def beat(self) -> None:
        if not self._sending:
            self._sending, self._sent_at, heartbeat = True, time.monotonic(), self.current()
            self._stores.ask(lambda store: store.control.beat(heartbeat), self._sent)
            self.parameters.publish()
        if self._shared:
            self._history.publish_live_output()
            interval = _BUSY_INTERVAL if self._runs or self._pools.workers else HEARTBEAT_INTERVAL
        else:  # Commands ask at the socket, so the stored heartbeat is seldom read.
            interval = 2 * HEARTBEAT_INTERVAL
        self._timers.at((time.monotonic() // interval + 1) * interval, self.beat, self.beat)

    def beat_soon(self) -> None:
        """Other hosts see a change only through the store."""
        if self._shared:
            self._timers.at(self._sent_at + 0.5, self.beat, self.beat)

    def history_changed(self, entries: list[Entry]) -> None:
        if self._shared:
            self._history.publish(entries)
            if entries[-1].record.status != "skipped" and not self._sending:
                self.beat_soon()

    def close(self) -> None:
        self._timers.cancel(self.beat)
        self._history.close()
        self._stores.ask(lambda store: store.control.leave(self._id))

    def _sent(self, answer: object) -> None:
        self._sending = False
        if isinstance(answer, Exception):
            self._timers.after(1, self.beat, self.beat)
