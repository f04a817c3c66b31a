"""Noticing that the system clock was set, or that a time zone has changed."""

import time
from contextlib import suppress
from dataclasses import dataclass

import msgspec

from tickd.model.history import Retention
from tickd.model.mode import Mode
from tickd.model.units import DAY
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.log import Log
from tickd.timing.clock import SMALL_CORRECTION, ClockLog
from tickd.timing.zones import reload_changed_zones

_NOTE = "clock"
_ZONES_EVERY = 1.0
# After a leap of 30 days, history is not expired for a week, so that the clock can be put right.
_SUSPECT_LEAP, _SUSPECT_FOR = 30 * DAY, 7 * DAY
# This clock runs on during a suspend, so a suspend does not look like a step.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


@dataclass(eq=False)
class ClockWatcher:
    _mode: Mode
    _active: ActiveConfig
    _log: Log
    _journal: JournalWriter

    def __post_init__(self) -> None:
        self.jumps = ClockLog()
        with suppress(msgspec.DecodeError):
            self.jumps = msgspec.json.decode(self._journal.note(_NOTE) or b"{}", type=ClockLog)
        self._offset = time.time() - time.clock_gettime(_STEADY)
        self._zones_read = time.monotonic()

    def read_clock(self) -> tuple[float, float]:
        """The time, and by how much the clock was set since the last call."""
        now, before = time.time(), self._offset
        self._offset = now - time.clock_gettime(_STEADY)
        step = self._offset - before
        if abs(step) > SMALL_CORRECTION:
            self._log("warning", "clock.stepped", seconds=round(step))
            self._zones_read = 0.0
        return now, step

    def follow_zones(self) -> bool:
        """Whether a zone has changed. Called before each slot, when the loop is awake anyway."""
        if time.monotonic() - self._zones_read < _ZONES_EVERY:
            return False
        self._zones_read = time.monotonic()
        if changed := reload_changed_zones() | self._active.follow_host_zone():
            self._log("info", "timezone.changed", timezone=self._active.settings.timezone)
        return changed

    def note_time(self, now: float) -> None:
        if self._mode.schedules:
            self.jumps.seen = now
            self._journal.write_note(_NOTE, msgspec.json.encode(self.jumps))

    def can_tell_age(self) -> bool:
        """Whether history may be expired by this clock."""
        now, step = time.time(), time.time() - time.clock_gettime(_STEADY) - self._offset
        if not self._mode.schedules or abs(step) > SMALL_CORRECTION:
            return False
        return self.jumps.unseen_within(_SUSPECT_FOR, now) < _SUSPECT_LEAP

    def retention(self) -> Retention:
        """Time that was leapt over does not age history."""
        settings = self._active.settings
        seconds = settings.keep_for if self._mode.schedules else 0.0
        if seconds:
            seconds += self.jumps.unseen_within(seconds, time.time())
        return Retention(settings.keep_runs, seconds)
