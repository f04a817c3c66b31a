"""Whole days, counted without visiting each."""

import calendar
from datetime import date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from tickd.model.units import DAY
from tickd.timing.cron import Cron, parse_cron

_ONE_DAY = timedelta(days=1)


def midnight(day: date, zone: tzinfo) -> float:
    return datetime.combine(day, time(), zone).timestamp()


def count_days(cron: Cron, first: date, end: date) -> int:
    """How many days from `first` to the one before `end` the expression matches."""
    return _count_days(cron.text.split(None, 2)[2], first, end)


def uneven_days(first: date, end: date, zone: tzinfo) -> list[tuple[date, date]]:
    """Each day in that range which a clock change touches, with the day after it."""
    days = (day for year in range(first.year, end.year + 1) for day in _uneven_in(year, zone))
    return [(day, day + _ONE_DAY) for day in days if first <= day < end]


@lru_cache(maxsize=256)
def _count_days(fields: str, first: date, end: date) -> int:
    years = range(first.year, end.year + 1)
    matches = b"".join(_matches(fields, _year_like(year)) for year in years)
    new_year = date(first.year, 1, 1)
    return matches.count(1, (first - new_year).days, (end - new_year).days)


@lru_cache(maxsize=1024)
def _year_like(year: int) -> int:
    """There are only 14 calendars."""
    kind = (calendar.isleap(year), calendar.weekday(year, 1, 1))
    return next(
        y for y in range(2000, 2028) if (calendar.isleap(y), calendar.weekday(y, 1, 1)) == kind
    )


@lru_cache(maxsize=2048)
def _matches(fields: str, year: int) -> bytes:
    return bytes(map(parse_cron(f"0 0 {fields}").on_day, _days_of(year)))


@lru_cache(maxsize=256)
def _uneven_in(year: int, zone: tzinfo) -> list[date]:
    # The day after, too: a time that is skipped just before midnight runs then.
    return [
        day
        for day in _days_of(year)
        if midnight(day + _ONE_DAY, zone) - midnight(day - _ONE_DAY, zone) != 2 * DAY
    ]


def _days_of(year: int) -> list[date]:
    return [date(year, 1, 1) + n * _ONE_DAY for n in range(365 + calendar.isleap(year))]
