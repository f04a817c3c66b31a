"""Setting the parts going in the right order: at a cold start, or after a restart."""

from collections.abc import Sequence
from dataclasses import dataclass

from tickd.model.ids import short_id
from tickd.processes.own import return_free_memory
from tickd.state.journal import Journal
from tickd.supervisor.control.announcer import Announcer
from tickd.supervisor.control.flags import FlagHandler
from tickd.supervisor.control.heartbeat import HeartbeatSender
from tickd.supervisor.control.state_folder_watcher import StateFolderWatcher
from tickd.supervisor.control.store_poller import StorePoller
from tickd.supervisor.control.systemd import Systemd
from tickd.supervisor.deploy.app_watcher import AppWatcher
from tickd.supervisor.deploy.config_loader import ConfigLoader
from tickd.supervisor.deploy.crontab_watcher import CrontabWatcher
from tickd.supervisor.deploy.handoff import Handoff, HasShare
from tickd.supervisor.deploy.memory_limit import MemoryLimit
from tickd.supervisor.housekeeper import Housekeeper
from tickd.supervisor.loop import Loop
from tickd.supervisor.pools.inlets import Inlets
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.children import Children
from tickd.supervisor.runtime.inbox import Inbox
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.timers import Timers
from tickd.supervisor.tasks.recovery import Recovery
from tickd.supervisor.tasks.scheduler import Scheduler

_WAIT_FOR_STORE = 1.0
_WAIT_FOR_APP = 3.0


@dataclass(eq=False)
class Startup:
    _invocation: Invocation
    _active: ActiveConfig
    _pause_state: PauseState
    _inbox: Inbox
    _timers: Timers
    _children: Children
    _journal: JournalWriter
    _systemd: Systemd
    _recovery: Recovery
    _scheduler: Scheduler
    _pools: Pools
    _inlets: Inlets
    _heartbeat: HeartbeatSender
    _announcer: Announcer
    _flags: FlagHandler
    _poller: StorePoller
    _state_watcher: StateFolderWatcher
    _loader: ConfigLoader
    _crontabs: CrontabWatcher
    _app_watcher: AppWatcher
    _memory_limit: MemoryLimit
    _housekeeper: Housekeeper
    _loop: Loop
    _with_shares: Sequence[HasShare]

    def start_cold(self) -> None:
        """The flags come first, so that nothing starts during a pause or maintenance."""
        self._poller.wait_for_first_poll(_WAIT_FOR_STORE)
        self._inbox.open()
        self._flags.recall()
        for message in self._inbox.wait(0):
            self._loop.handle(message)
        self._recovery.adopt_orphans()
        self._scheduler.plan()
        if self._invocation.task:
            self._scheduler.trigger(self._invocation.task, short_id(), "test")
        self._start_duties()

    def take_over(self, handoff: Handoff) -> None:
        for part in self._with_shares:
            part.restore(handoff)
        self._inbox.open()
        self._children.reap()
        self._scheduler.plan(excuse=True)
        if not handoff.for_memory:
            self._pools.replace_all()
            self._inlets.replace_all()
        self._start_duties(handoff.for_memory)

    def ready(self) -> None:
        """A start, a reload or a restart has come to its end, good or bad."""
        self._timers.cancel(self.ready)
        self._timers.after(0, self._after_loading, self._after_loading)
        self._heartbeat.parameters.publish()
        self._announcer.ready()

    def _start_duties(self, restarted_for_memory: bool = False) -> None:
        self._announcer.set_title()
        self._loader.report_problems(self._active.config)
        self._state_watcher.start()
        self._systemd.feed_watchdog(self._timers)
        if self._active.config.complete or self._pause_state.stopping:
            self.ready()
        else:
            self._loader.request("app")
            self._timers.after(_WAIT_FOR_APP, self.ready, self.ready)
        self._heartbeat.beat()
        self._housekeeper.start()
        self._crontabs.check()
        self._app_watcher.check()
        self._memory_limit.check(restarted_for_memory)
        self._pools.reconcile()
        self._inlets.reconcile()

    def _after_loading(self) -> None:
        self._journal.try_call(Journal.shrink)
        return_free_memory()
        self._crontabs.check()  # A reload may have added the first crontab, or a limit.
        self._memory_limit.check()
