"""Laravel's frequency helpers. Each sets only its own cron fields, so they combine."""

import datetime
import re
from collections.abc import Iterator
from typing import Self

from tickd.config.builder_calls import TakesCalls
from tickd.config.clock_times import time_of_day
from tickd.config.promises import (
    DAY,
    HOUR,
    INTERVAL,
    MINUTE,
    MONTH,
    WEEKDAY,
    Part,
    Promise,
    Promises,
)
from tickd.model.units import Duration

Numbers = int | str | list[int] | list[str] | tuple[int | str, ...] | range
TimeOfDay = str | datetime.time

_ONE_NUMBER, _SOME_DAYS = re.compile("[0-9]+"), re.compile(r"[^*].*")


class _Implied(str):
    """A value that a helper sets without being told, and that another helper may well change."""


_ZERO, _FIRST, _MIDNIGHT = _Implied("0"), _Implied("1"), _Implied("0:00")


class Frequency(TakesCalls):
    def __init__(self) -> None:
        self._promises = Promises()
        self._fields: dict[int, str] = {}
        self._every: Duration | None = None
        self._zones: dict[str, object] = {}
        """The zones that calls have given, by the name of the call."""

    def cron(self, expression: str) -> Self:
        from tickd.timing.cron import MACROS

        self._every = None
        self._note_zone("at", None)
        words = MACROS.get(expression.strip().lower(), expression).split()
        # A malformed expression is kept whole, for validation to explain.
        self._fields = dict(enumerate(words)) if len(words) == 5 else {-1: expression}
        for at, text in self._fields.items():
            if at in (MINUTE, HOUR) or (at > HOUR and text != "*"):
                self._promise(at, text)
        return self

    def every(self, interval: Duration) -> Self:
        """Multiples of the interval since the Unix epoch. Day helpers limit it to their days."""
        self._every = interval
        self._note_zone("at", None)
        self._fields = {at: text for at, text in self._fields.items() if at > HOUR}
        return self._promise(INTERVAL, interval)

    def every_second(self) -> Self:
        return self.every(1)

    def every_two_seconds(self) -> Self:
        return self.every(2)

    def every_five_seconds(self) -> Self:
        return self.every(5)

    def every_ten_seconds(self) -> Self:
        return self.every(10)

    def every_fifteen_seconds(self) -> Self:
        return self.every(15)

    def every_twenty_seconds(self) -> Self:
        return self.every(20)

    def every_thirty_seconds(self) -> Self:
        return self.every(30)

    def every_minute(self) -> Self:
        return self._in_each_hour("*")

    def every_two_minutes(self) -> Self:
        return self._in_each_hour("*/2")

    def every_three_minutes(self) -> Self:
        return self._in_each_hour("*/3")

    def every_four_minutes(self) -> Self:
        return self._in_each_hour("*/4")

    def every_five_minutes(self) -> Self:
        return self._in_each_hour("*/5")

    def every_ten_minutes(self) -> Self:
        return self._in_each_hour("*/10")

    def every_fifteen_minutes(self) -> Self:
        return self._in_each_hour("*/15")

    def every_thirty_minutes(self) -> Self:
        return self._in_each_hour("*/30")

    def hourly(self) -> Self:
        return self._in_each_hour(_ZERO)

    def hourly_at(self, minutes: Numbers) -> Self:
        return self._time("*", minutes)

    def every_odd_hour(self, minutes: Numbers = 0) -> Self:
        return self._time("1-23/2", minutes)

    def every_two_hours(self, minutes: Numbers = 0) -> Self:
        return self._time("*/2", minutes)

    def every_three_hours(self, minutes: Numbers = 0) -> Self:
        return self._time("*/3", minutes)

    def every_four_hours(self, minutes: Numbers = 0) -> Self:
        return self._time("*/4", minutes)

    def every_six_hours(self, minutes: Numbers = 0) -> Self:
        return self._time("*/6", minutes)

    def daily(self) -> Self:
        return self._time(_ZERO, _ZERO)

    def daily_at(self, time: TimeOfDay) -> Self:
        """A `datetime.time` that has a zone gives it to the task."""
        if time is _MIDNIGHT:
            return self.daily()
        return self._time(*divmod(time_of_day(time), 60))._note_zone("at", time)

    def at(self, time: TimeOfDay) -> Self:
        return self.daily_at(time)

    def twice_daily(self, first: int = 1, second: int = 13) -> Self:
        return self.twice_daily_at(first, second)

    def twice_daily_at(self, first: int = 1, second: int = 13, minute: int = 0) -> Self:
        return self._time((first, second), minute)

    def weekly(self) -> Self:
        return self.daily()._set(WEEKDAY, _ZERO)

    def weekly_on(self, days: Numbers, time: TimeOfDay = _MIDNIGHT) -> Self:
        return self.daily_at(time).days(days)

    def monthly(self) -> Self:
        return self.monthly_on(_FIRST)

    def monthly_on(self, day: Numbers = 1, time: TimeOfDay = _MIDNIGHT) -> Self:
        return self.daily_at(time)._set(DAY, day)

    def twice_monthly(self, first: int = 1, second: int = 16, time: TimeOfDay = _MIDNIGHT) -> Self:
        return self.monthly_on((first, second), time)

    def days_of_month(self, *days: Numbers) -> Self:
        """At midnight, unless another helper has set the time."""
        return self._set(DAY, ",".join(map(_listed, days)))

    def last_day_of_month(self, time: TimeOfDay = _MIDNIGHT) -> Self:
        return self.monthly_on("L", time)

    def quarterly(self) -> Self:
        return self.quarterly_on(_FIRST)

    def quarterly_on(self, day: Numbers = 1, time: TimeOfDay = _MIDNIGHT) -> Self:
        return self.yearly_on("1-12/3", day, time)

    def yearly(self) -> Self:
        return self.yearly_on(_FIRST, _FIRST)

    def yearly_on(self, month: Numbers = 1, day: Numbers = 1, time: TimeOfDay = _MIDNIGHT) -> Self:
        return self.monthly_on(day, time)._set(MONTH, month)

    def days(self, *days: Numbers) -> Self:
        """Days of the week, by name or from 0 for Sunday."""
        return self._set(WEEKDAY, ",".join(map(_listed, days)))

    def weekdays(self) -> Self:
        return self.days("1-5")

    def weekends(self) -> Self:
        return self.days(6, 0)

    def mondays(self) -> Self:
        return self.days(1)

    def tuesdays(self) -> Self:
        return self.days(2)

    def wednesdays(self) -> Self:
        return self.days(3)

    def thursdays(self) -> Self:
        return self.days(4)

    def fridays(self) -> Self:
        return self.days(5)

    def saturdays(self) -> Self:
        return self.days(6)

    def sundays(self) -> Self:
        return self.days(0)

    def _in_each_hour(self, minutes: str) -> Self:
        """As in Laravel, it leaves the hour as it is."""
        return self._set(MINUTE, minutes)._promise(HOUR, "*")

    def _time(self, hours: Numbers, minutes: Numbers) -> Self:
        return self._set(HOUR, hours)._set(MINUTE, minutes)._note_zone("at", None)

    def _note_zone(self, call: str, time: object) -> Self:
        self._zones.pop(call, None)
        if isinstance(time, datetime.time) and time.tzinfo:
            self._zones[call] = time.tzinfo
        return self

    def _set(self, position: int, value: Numbers) -> Self:
        if position <= HOUR:
            self._every = None
        self._fields[position] = _listed(value)
        if isinstance(value, _Implied):
            return self._promise(position, _ONE_NUMBER if position <= HOUR else _SOME_DAYS)
        return self._promise(position, self._fields[position])

    def _promise(self, part: Part, value: object) -> Self:
        assert self._call
        self._promises.own.append(Promise(self._call, part, value))
        return self

    def _parts(self) -> dict[Part, object]:
        """What the calls amount to."""
        parts: dict[Part, object] = {at: self._fields.get(at, "*") for at in range(5)}
        if self._every is not None:
            parts |= {MINUTE: "", HOUR: ""}
        return parts | {INTERVAL: self._every}

    def _surprises(self) -> Iterator[str]:
        cron = f'cron("{self._expression()}")'
        schedule = cron if self._every is None else f'every("{self._every}")'
        return self._promises.surprises(self._parts(), schedule)

    def _expression(self) -> str:
        if not self._fields:
            return ""
        fields = self._fields
        if DAY in fields and MINUTE not in fields and self._every is None:
            fields = {MINUTE: "0", HOUR: "0"} | fields
        return fields.get(-1, " ".join(fields.get(at, "*") for at in range(5)))


def _listed(value: Numbers) -> str:
    text = str(value) if isinstance(value, int | str) else ",".join(map(str, value))
    return re.sub(r"\s*([,-])\s*", r"\1", text)
