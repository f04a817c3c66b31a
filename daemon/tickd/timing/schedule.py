"""The slots of one task: its cron expression or interval, in its zone, inside its windows."""

import math
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache

from tickd.model.task import Task, Window
from tickd.timing.cron import Cron, parse_cron
from tickd.timing.zones import change_between, zone_named

# Slots are whole milliseconds, so this is "just before" and no slot lies in between.
INSTANT = 0.0005
_CLOSED_STRETCHES = 5000
_ANY_RECENT_TIME = 1.8e9


class Schedule:
    __slots__ = ("_cron", "_every", "_last", "_open", "signature", "zone")

    def __init__(
        self,
        cron: Cron | None,
        every: float,
        zone: str,
        between: Window | None = None,
        unless_between: Window | None = None,
    ) -> None:
        self._cron = cron
        self._every = round(every * 1000)
        self._open = _open_minutes(between, unless_between)
        self._last: tuple[object, float | None] = (None, None)
        self.zone = zone_named(zone)
        parts = (cron and cron.text, every, zone, between, unless_between)
        self.signature = "|".join(str(part or "") for part in parts)

    @property
    def wildcard(self) -> bool:
        return bool(self._every) or (self._cron is not None and self._cron.wildcard)

    def allows(self, instant: float) -> bool:
        """Whether the windows, and the days beside an interval, are open at this instant."""
        if self._open is None and not (self._every and self._cron):
            return True
        local = datetime.fromtimestamp(instant, self.zone)
        if self._every and self._cron and not self._cron.on_day(local.date()):
            return False
        return self._open is None or bool(self._open[local.hour * 60 + local.minute])

    def after(self, instant: float, until: float = math.inf) -> float | None:
        """The first slot in (instant, until], or None if there is none."""
        question, answer = self._last
        if question != (instant, until):  # The tasks that share a schedule all ask the same.
            answer = self._search(instant, until)
            self._last = ((instant, until), answer)
        return answer

    def _search(self, instant: float, until: float) -> float | None:
        for _ in range(_CLOSED_STRETCHES):
            slot = self._unfiltered_after(instant)
            if slot is None or slot > until:
                return None
            if self.allows(slot):
                return slot
            instant = self._end_of_stretch(slot)
        return None

    def ever_fires(self) -> bool:
        return self.after(_ANY_RECENT_TIME) is not None

    def slots(self, after: float, until: float = math.inf) -> Iterator[float]:
        while (slot := self.after(after, until)) is not None:
            yield slot
            after = slot

    def span(self, after: float, until: float) -> tuple[int, float]:
        """How many slots lie in (after, until], and the last of them.

        It counts a stretch at a time, so that a year of downtime costs 365 steps.
        """
        count, last = 0, after
        while (slot := self.after(after, until)) is not None:
            after = min(until, self._end_of_stretch(slot))
            more, last = self._rest_of_stretch(slot, after)
            count += 1 + more
        return count, last

    def _unfiltered_after(self, instant: float) -> float | None:
        if self._every:
            return (self._multiples_until(instant) + 1) * self._every / 1000
        return self._cron.after(instant, self.zone) if self._cron else None

    def _multiples_until(self, instant: float) -> int:
        return math.floor(instant * 1000 + 0.01) // self._every  # The 0.01 absorbs float error.

    def _rest_of_stretch(self, slot: float, end: float) -> tuple[int, float]:
        if self._every or self._cron is None:
            last = self._multiples_until(end)
            return last - self._multiples_until(slot), last * self._every / 1000
        cron, minute = self._cron, self._minute_of_day(slot)
        before, until = cron.times_until(minute), cron.times_until(self._minute_of_day(end))
        if until == before or not cron.on_day(datetime.fromtimestamp(slot, self.zone).date()):
            return 0, slot
        hour, index = divmod(until - 1, len(cron.minutes))
        return until - before, slot + (cron.hours[hour] * 60 + cron.minutes[index] - minute) * 60

    def _minute_of_day(self, instant: float) -> int:
        local = datetime.fromtimestamp(math.floor(instant), self.zone)
        return local.hour * 60 + local.minute

    def _end_of_stretch(self, instant: float) -> float:
        """The last moment before a window opens or shuts, the day ends or the clocks change."""
        minute = self._minute_of_day(instant)
        turn = self._open.find(not self._open[minute], minute) if self._open else -1
        end = instant // 60 * 60 + ((1440 if turn < 0 else turn) - minute) * 60
        return (change_between(instant, end, self.zone) or end) - INSTANT


def schedule_of(task: Task, default_zone: str) -> Schedule:
    """The task's schedule. Tasks with equal schedules share one object."""
    cron = parse_cron(task.cron, task.name) if task.cron else None
    zone = task.timezone or default_zone
    return _shared(cron, task.every, zone, task.between, task.unless_between)


_shared = lru_cache(maxsize=4096)(Schedule)


@lru_cache(maxsize=256)
def _open_minutes(between: Window | None, unless_between: Window | None) -> bytes | None:
    if between is None and unless_between is None:
        return None
    return bytes(
        (between is None or minute in between)
        and (unless_between is None or minute not in unless_between)
        for minute in range(1440)
    )
