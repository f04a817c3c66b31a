"""Replacing the supervisor's code in this same process, at a quiet moment."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msgspec import Raw

from tickd.ipc.reader import HANDOFF_VERSION
from tickd.model.errors import cause_of
from tickd.supervisor.control.state_folder_watcher import StateFolderWatcher
from tickd.supervisor.deploy.config_loader import ConfigLoader
from tickd.supervisor.deploy.handoff import Handoff, HasShare, hand_over
from tickd.supervisor.notices.outbox import Outbox
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.runtime.inbox import Inbox
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.store_client import StoreClient
from tickd.supervisor.runtime.timers import Alarms, Timers
from tickd.supervisor.tasks.executor import Executor

# How long a restart waits for a ping or a store call, which the next image would have to repeat.
_WAIT_FOR_ANSWERS = 1.0


@dataclass(eq=False)
class Restarter:
    _invocation: Invocation
    _pause_state: PauseState
    _inbox: Inbox
    _timers: Timers
    _alarms: Alarms
    _log: Log
    _problems: Problems
    _journal: JournalWriter
    _stores: StoreClient
    _output: OutputCollector
    _outbox: Outbox
    _executor: Executor
    _state_watcher: StateFolderWatcher
    _loader: ConfigLoader
    _parts: Sequence[HasShare]
    _on_failed: Callable[[], None]

    def __post_init__(self) -> None:
        self._next_image: tuple[bytes, bool] | None = None
        self._exec_by = 0.0

    @property
    def is_pending(self) -> bool:
        return self._next_image is not None

    def schedule(self, config: bytes, for_memory: bool) -> None:
        self._next_image, self._exec_by = (config, for_memory), time.monotonic() + _WAIT_FOR_ANSWERS
        self._timers.at(self._exec_by, self, lambda: None)  # It only wakes the loop.

    def exec_if_ready(self) -> None:
        """Done between two turns of the loop, when every run's state is whole."""
        if not self._next_image or self._must_wait():
            return
        (config, for_memory), self._next_image = self._next_image, None
        self._journal.flush()
        self._inbox.close()
        try:
            with self._log.writer.paused(), self._output.read_lock:
                hand_over(self._handoff(config, for_memory))
        except OSError as error:
            message = f"the restart failed, and the old schedule goes on: {cause_of(error)}"
            self._problems.report("reload", "supervisor.restart_failed", message)
        self._inbox.open()
        self._alarms.fire_due()
        self._on_failed()

    def _must_wait(self) -> bool:
        if self._pause_state.stopping or self._loader.is_busy or self._executor.is_holding:
            return True
        return (self._stores.busy or self._outbox.is_sending) and time.monotonic() < self._exec_by

    def _handoff(self, config: bytes, for_memory: bool) -> Handoff:
        return Handoff(
            version=HANDOFF_VERSION,
            launch=self._invocation,
            identity=self._state_watcher.identity,
            config=Raw(config),
            for_memory=for_memory,
            **{name: value for part in self._parts for name, value in vars(part.save()).items()},
        )
