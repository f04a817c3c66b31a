"""Stopping in stages: wait for the work, end what is left, leave."""

import math
import time
from dataclasses import dataclass
from typing import Literal

from tickd.model.errors import Exit
from tickd.model.mode import Mode
from tickd.supervisor.control.announcer import Announcer
from tickd.supervisor.control.heartbeat import HeartbeatSender
from tickd.supervisor.control.state_folder_watcher import StateFolderWatcher
from tickd.supervisor.control.systemd import Systemd
from tickd.supervisor.deploy.config_loader import ConfigLoader
from tickd.supervisor.notices.outbox import Outbox
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.pools.inlets import Inlets
from tickd.supervisor.pools.job_rescuer import JobRescuer
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.children import Children
from tickd.supervisor.runtime.inbox import Inbox
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.store_client import StoreClient
from tickd.supervisor.runtime.timers import Alarms
from tickd.supervisor.tasks.phases import WAITING, WORKING
from tickd.supervisor.tasks.run import Run
from tickd.supervisor.tasks.runs import Runs
from tickd.supervisor.tasks.scheduler import Scheduler

_Stage = Literal["working", "draining", "ending", "leaving"]

# Extra time for the hooks of runs that had to be ended, and for notices, the log and the store.
_CLEAN_UP_FOR = 5.0


@dataclass(eq=False)
class Shutdown:
    _mode: Mode
    _active: ActiveConfig
    _pause_state: PauseState
    _inbox: Inbox
    _alarms: Alarms
    _log: Log
    _children: Children
    _journal: JournalWriter
    _stores: StoreClient
    _output: OutputCollector
    _outbox: Outbox
    _scheduler: Scheduler
    _runs: Runs
    _pools: Pools
    _inlets: Inlets
    _rescuer: JobRescuer
    _systemd: Systemd
    _heartbeat: HeartbeatSender
    _announcer: Announcer
    _state_watcher: StateFolderWatcher
    _loader: ConfigLoader

    def __post_init__(self) -> None:
        self._stage: _Stage = "working"
        self._lingering = False
        self._exit_code = Exit.OK

    def note_result(self, run: Run) -> None:
        if run.cause == "test" and run.status != "ok":
            self._exit_code = Exit.FAILURE

    def quit(self, exit_code: Exit = Exit.OK) -> None:
        """Each further call goes to the next stage."""
        self._exit_code = exit_code or self._exit_code
        if self._stage == "working":
            self._systemd.stopping()
            self._loader.cancel()
            if self._mode.interactive:
                self._escalate()
        self._escalate()

    def is_complete(self) -> bool:
        """True after a quit, or once a supervisor that is not resident has nothing more to do."""
        if self._stage == "working":
            return not self._mode.resident and self._nothing_to_come() and self._work_is_done()
        if not (self._has_children or self._lingering):
            self._lingering, self._stage = True, "ending"
            self._alarms.after(_CLEAN_UP_FOR, self, self._escalate)
        return self._stage == "leaving" or self._work_is_done()

    def finish(self) -> Exit:
        """After the loop has ended. Returns the exit code."""
        self._children.kill_all()
        self._output.finish()
        self._outbox.abandon()
        self._log.writer.send()
        self._journal.finish()
        self._state_watcher.close()
        self._heartbeat.close()
        deadline = time.monotonic() + 1
        while self._stores.busy and (left := deadline - time.monotonic()) > 0:
            for message in self._inbox.wait(left):
                if callable(message):
                    message()
        config = self._active.config
        if self._mode.one_minute and (config.bad_entries or not config.complete):
            self._exit_code = Exit.FAILURE
        self._announcer.stopped(code := self._exit_code or self._pools.exit_code)
        self._log.writer.flush(2)
        return code

    @property
    def _has_children(self) -> bool:
        return bool(self._runs or self._pools.workers or self._inlets.processes)

    def _nothing_to_come(self) -> bool:
        no_slots = self._scheduler.next_start == math.inf
        return no_slots and self._pools.are_done and not self._loader.is_busy

    def _work_is_done(self) -> bool:
        is_cleaning_up = self._outbox or self._output.is_behind or self._rescuer.is_busy
        return not (self._has_children or is_cleaning_up)

    def _escalate(self) -> None:
        if self._stage == "working":
            self._stage, self._pause_state.stopping = "draining", True
            self._runs.end_all(WAITING | {"resting"})
            self._pools.replace_all()
            self._inlets.replace_all()
            if timeout := self._active.settings.shutdown_timeout:
                self._alarms.after(timeout, self, self._escalate)
        elif self._stage == "draining":
            self._stage = "ending"
            self._runs.end_all(WAITING | WORKING)
            self._pools.kill_all()
            self._inlets.kill_all()
            grace = max((run.task.kill_after for run in self._runs), default=0)
            self._alarms.after(grace + _CLEAN_UP_FOR, self, self._escalate)
        elif self._stage == "ending" and self._runs and not self._lingering:
            self._lingering = True  # A moment more, to reap and record what is killed now.
            self._children.kill_all()
            self._alarms.after(0.5, self, self._escalate)
        else:
            self._stage = "leaving"
