"""The supervisor's loop, and what each signal means."""

import signal
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from signal import Signals

from tickd.model.errors import describe
from tickd.model.mode import Mode
from tickd.supervisor.control.announcer import Announcer
from tickd.supervisor.deploy.deployer import Deployer
from tickd.supervisor.deploy.restarter import Restarter
from tickd.supervisor.pools.inlets import Inlets
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.runtime.children import Children
from tickd.supervisor.runtime.inbox import QUITS, Inbox, Message
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.timers import Alarms, Timers
from tickd.supervisor.shutdown import Shutdown
from tickd.supervisor.tasks.runs import Runs
from tickd.supervisor.tasks.scheduler import Scheduler

_LONGEST_SLEEP = 21.0


@dataclass(eq=False)
class Loop:
    _mode: Mode
    _pause_state: PauseState
    _inbox: Inbox
    _timers: Timers
    _alarms: Alarms
    _log: Log
    _children: Children
    _journal: JournalWriter
    _scheduler: Scheduler
    _runs: Runs
    _pools: Pools
    _inlets: Inlets
    _announcer: Announcer
    _deployer: Deployer
    _restarter: Restarter
    _shutdown: Shutdown

    def run(self) -> None:
        while not self._shutdown.is_complete():
            self._alarms.arm()
            self._log.writer.send()
            for message in self._inbox.wait(self._time_to_wait()):
                self._logging_bugs(self.handle, message)
            self._logging_bugs(self._scheduler.start_due)
            self._logging_bugs(self._timers.fire_due)
            self._logging_bugs(self._journal.flush_unless_failing)
            self._announcer.show_changes()
            self._restarter.exec_if_ready()

    def handle(self, message: Message) -> None:
        if not isinstance(message, Signals):
            message()
        elif message == signal.SIGCHLD:
            self._children.reap()
        elif message == signal.SIGALRM:
            self._children.reap()  # A run that has just ended has not timed out.
            self._alarms.fire_due()
        elif message in QUITS or (message == signal.SIGHUP and self._mode.interactive):
            self._shutdown.quit()
        elif message == signal.SIGHUP:
            self._deployer.request("reload")
        elif message in (signal.SIGUSR2, signal.SIGCONT):
            # systemd sends SIGCONT after every SIGTERM, so it must never undo a quit.
            self._pause_state.paused_by_signal = message == signal.SIGUSR2
            self._pools.reconcile()
            self._inlets.reconcile()

    def _time_to_wait(self) -> float:
        """Capped, since the wall clock may jump and the monotonic one stops in a suspend."""
        if self._runs.can_advance:
            return 0
        to_slot = self._scheduler.next_start - time.time()
        if to_slot > 0.2:  # The kernel lets a wait run up to 0.5% over: wake early, then again.
            to_slot *= 0.99
        return min(to_slot, self._timers.next - time.monotonic(), _LONGEST_SLEEP)

    def _logging_bugs(self, call: Callable[..., None], *arguments: object) -> None:
        """A bug in one part must not take the schedule down with it."""
        try:
            call(*arguments)
        except Exception as error:
            trace = "".join(traceback.format_exception(error))
            self._log("error", "supervisor.bug", error=describe(error), exception=trace)
