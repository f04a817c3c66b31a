"""Noticing that the system clock was set, or that a time zone has changed."""

import time
from contextlib import suppress

import msgspec

from tickd.model.history import Retention
from tickd.model.units import DAY
from tickd.supervisor.runtime.context import Context
from tickd.timing.clock import SMALL_CORRECTION, ClockLog
from tickd.timing.host_zone import host_zone
from tickd.timing.zones import reload_changed_zones

_NOTE = "clock"
_ZONES_EVERY = 1.0
# After a leap that long, a week is left to put the clock right before any task counts as gone.
_SUSPECT_LEAP, _SUSPECT_FOR = 30 * DAY, 7 * DAY
# It counts a suspend, which therefore does not look like a step.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


class ClockWatcher:
    def __init__(self, context: Context) -> None:
        self.log = ClockLog()
        with suppress(msgspec.DecodeError):
            self.log = msgspec.json.decode(context.recorder.note(_NOTE) or b"{}", type=ClockLog)
        self._context = context
        self._keeps_slots = context.launch.role in ("run", "once")
        self._offset = time.time() - time.clock_gettime(_STEADY)
        self._zones_read = time.monotonic()
        self._set_retention(time.time())

    def read_clock(self) -> tuple[float, float]:
        """The time, and by how much the clock was set since the last call."""
        now, before = time.time(), self._offset
        self._offset = now - time.clock_gettime(_STEADY)
        step = self._offset - before
        if abs(step) > SMALL_CORRECTION:
            self._context.log("warning", "clock.stepped", seconds=round(step))
            self._zones_read = 0.0
        return now, step

    def follow_zones(self) -> bool:
        """Whether any has changed. It is asked when the loop is awake anyway, before each slot."""
        if time.monotonic() - self._zones_read < _ZONES_EVERY:
            return False
        context, self._zones_read = self._context, time.monotonic()
        changed, config = reload_changed_zones(), context.config
        if not config.settings.explicit_timezone:
            context.config = config.on_host_in(host_zone())
        if changed := changed or context.config is not config:
            context.log("info", "timezone.changed", timezone=context.config.settings.timezone)
        return changed

    def save(self, now: float) -> None:
        if self._keeps_slots:
            self.log.seen = now
            self._context.recorder.write_note(_NOTE, msgspec.json.encode(self.log))
        self._set_retention(now)

    def can_tell_age(self) -> bool:
        """Whether history may be expired by this clock."""
        now, step = time.time(), time.time() - time.clock_gettime(_STEADY) - self._offset
        if not self._keeps_slots or abs(step) > SMALL_CORRECTION:
            return False
        self._set_retention(now)
        return self.log.unseen_within(_SUSPECT_FOR, now) < _SUSPECT_LEAP

    def _set_retention(self, now: float) -> None:
        """Time that was leapt over does not age history."""
        settings = self._context.config.settings
        seconds = settings.keep_for if self._keeps_slots else 0.0
        seconds += seconds and self.log.unseen_within(seconds, now)
        self._context.recorder.keep = Retention(settings.keep_runs, seconds)
