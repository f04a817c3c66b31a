"""The slots of one task: its cron expression or interval, in its zone, inside its windows."""

import math
from collections.abc import Iterator
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache

from tickd.model.task import Task, Window
from tickd.model.units import DAY
from tickd.timing.cron import Cron, parse_cron
from tickd.timing.days import count_days, midnight, uneven_days
from tickd.timing.zones import change_between, zone_named

# Slots are whole milliseconds, so this is "just before" and no slot lies in between.
INSTANT = 0.0005
_MAX_CLOSED_STRETCHES = 5000
_ANY_RECENT_TIME = 1.8e9
_FEW_DAYS, _OVER_A_YEAR = 3 * DAY, 400 * DAY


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

    def open_for(self, instant: float) -> float:
        """For how many seconds from this instant the windows stay open."""
        if self._open is None:
            return math.inf
        minute = self._minute_of_day(instant)
        shuts = (self._open * 2).find(0, minute)
        if shuts < 0:
            return math.inf
        end = instant // 60 * 60 + (shuts - minute) * 60
        if end > instant and (change := change_between(instant, end, self.zone)):
            return change - instant + self.open_for(change)
        return max(0.0, end - instant)

    def has_slot_at(self, instant: float) -> bool:
        return self.after(instant - INSTANT, instant) == instant

    def after(self, instant: float, until: float = math.inf) -> float | None:
        """The first slot in (instant, until], or None if there is none."""
        question, answer = self._last
        if question != (instant, until):  # The tasks that share a schedule all ask the same.
            answer = self._search(instant, until)
            self._last = ((instant, until), answer)
        return answer

    def _search(self, instant: float, until: float) -> float | None:
        for _ in range(_MAX_CLOSED_STRETCHES):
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

        A clock can be wrong by a century, so whole days are multiplied out. Past 400 days the
        count ignores clock changes, and how an interval falls in each day's window.
        """
        if self._every and not self._cron and self._open is None:
            count, last = self._rest_of_stretch(after, until)
            return (count, last) if count > 0 else (0, after)
        if until - after <= (_OVER_A_YEAR if self._every else _FEW_DAYS):
            return self._walk(after, until)
        first, end = self._day_of(after) + timedelta(days=1), self._day_of(until)
        count = self._walk(after, midnight(first, self.zone) - INSTANT)[0]
        count += self._walk(midnight(end, self.zone) - INSTANT, until)[0]
        count += self._in_ordinary_days(first, end)
        if until - after <= _OVER_A_YEAR:
            for day, following in uneven_days(first, end, self.zone):
                ends = (midnight(one, self.zone) - INSTANT for one in (day, following))
                count += self._walk(*ends)[0] - self._in_ordinary_days(day, following)
        latest = self.last(after, until)
        return (0, after) if latest is None else (max(count, 1), latest)

    def last(self, after: float, until: float) -> float | None:
        """The last slot in (after, until], looked for from the end."""
        reach = float(DAY)
        while True:
            count, last = self._walk(max(after, until - reach), until)
            if count or until - reach <= after:
                return last if count else None
            reach *= 8

    def _in_ordinary_days(self, first: date, end: date) -> int:
        cron, is_open = self._cron, self._open
        days = count_days(cron, first, end) if cron else (end - first).days
        if self._every or cron is None:
            return round(days * (is_open.count(1) if is_open else 1440) * 60_000 / self._every)
        if is_open is None:
            return days * len(cron.hours) * len(cron.minutes)
        return days * sum(is_open[h * 60 + m] for h in cron.hours for m in cron.minutes)

    def _day_of(self, instant: float) -> date:
        return datetime.fromtimestamp(math.floor(instant), self.zone).date()

    def _walk(self, after: float, until: float) -> tuple[int, float]:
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
    return _shared(cron, task.every, zone, task.between, task.unless_between, zone_named(zone))


def zone_if_all_else_is_equal(signature: str, schedule: Schedule) -> str:
    """The zone in another schedule's signature, if that is the only difference."""
    theirs, ours = signature.split("|"), schedule.signature.split("|")
    return theirs[2] if theirs[:2] + theirs[3:] == ours[:2] + ours[3:] else ""


@lru_cache(maxsize=4096)
def _shared(
    cron: Cron | None,
    every: float,
    zone: str,
    between: Window | None,
    unless_between: Window | None,
    _rules: tzinfo,  # A part of the key, so that new rules make a new schedule.
) -> Schedule:
    return Schedule(cron, every, zone, between, unless_between)


@lru_cache(maxsize=256)
def _open_minutes(between: Window | None, unless_between: Window | None) -> bytes | None:
    if between is None and unless_between is None:
        return None
    return bytes(
        (between is None or minute in between)
        and (unless_between is None or minute not in unless_between)
        for minute in range(1440)
    )
