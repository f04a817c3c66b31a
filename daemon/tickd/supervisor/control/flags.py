"""Acting on the store's flags: a pause, maintenance, and the timestamp of a restart."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import msgspec

from tickd.model.control import Flags
from tickd.supervisor.control.heartbeat import HeartbeatSender
from tickd.supervisor.pools.inlets import Inlets
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.pause_state import PauseState


@dataclass(kw_only=True)
class FlagsShare:
    holds: PauseState
    seen_stamps: tuple[float, float]
    """The latest stamps of a restart and of a resume that were acted on."""


@dataclass(eq=False)
class FlagHandler:
    _invocation: Invocation
    _pause_state: PauseState
    _journal: JournalWriter
    _pools: Pools
    _inlets: Inlets
    _heartbeat: HeartbeatSender
    _restart: Callable[[], None]

    def __post_init__(self) -> None:
        self.seen_restart = self._seen_resume = self._invocation.began
        self._is_first = True

    def recall(self) -> None:
        """Use the last known flags until the store answers, so a pause outlasts an outage."""
        if stored := self._journal.note("flags"):
            self._pause_state.flags = msgspec.json.decode(stored, type=Flags)

    def apply(self, flags: Flags) -> None:
        restarts = flags.restart > self.seen_restart
        if flags != self._pause_state.flags:
            self._pause_state.flags = flags
            self._journal.write_note("flags", msgspec.json.encode(flags))
        if flags.resumed > self._seen_resume:
            self._pause_state.paused_by_signal = False
        if self._is_first:  # From now on, stamps are compared with the store's, not with our clock.
            self._is_first, self.seen_restart, self._seen_resume = False, 0.0, 0.0
        self.seen_restart = max(self.seen_restart, flags.restart)
        self._seen_resume = max(self._seen_resume, flags.resumed)
        if restarts:
            self._restart()
            self._heartbeat.beat_soon()
        self._pools.reconcile()
        self._inlets.reconcile()

    def restart_now(self) -> None:
        """For a restart whose stamp is in the store that the next image will read."""
        self.seen_restart = max(self.seen_restart, time.time())
        self._restart()

    def save(self) -> FlagsShare:
        stamps = (self.seen_restart, self._seen_resume)
        return FlagsShare(holds=self._pause_state, seen_stamps=stamps)

    def restore(self, share: FlagsShare) -> None:
        self.seen_restart, self._seen_resume = share.seen_stamps
        self._pause_state.flags = share.holds.flags
        self._pause_state.paused_by_signal = share.holds.paused_by_signal
