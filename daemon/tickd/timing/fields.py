"""The five fields of a cron expression: their words, their errors, and the days that they match."""

import calendar
import re
import zlib
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from tickd.timing.stepping import ascending


class Field(NamedTuple):
    position: int
    title: str
    low: int
    high: int
    names: str = ""

    def error(self, text: str, what: str) -> ValueError:
        names = [name[:3].upper() for name in self.names.split()]
        allowed = f"{self.low}-{self.high}" + (f" or {names[0]}-{names[-1]}" if names else "")
        return ValueError(f'{self.title} "{text}" {what}; allowed: {allowed}')

    def number(self, word: str) -> int:
        for value, name in enumerate(self.names.split(), self.low):
            if len(word) >= 3 and name.startswith(word):
                return value
        if not re.fullmatch("[0-9]{1,9}", word):
            raise self.error(word, "is not understood")
        if not self.low <= int(word) <= self.high:
            raise self.error(word, "is out of range")
        return int(word)


_MONTHS = "january february march april may june july august september october november december"
MINUTE = Field(0, "minute", 0, 59)
HOUR = Field(1, "hour", 0, 23)
DAY = Field(2, "day of month", 1, 31)
MONTH = Field(3, "month", 1, 12, _MONTHS)
WEEKDAY = Field(4, "day of week", 0, 7, "sunday monday tuesday wednesday thursday friday saturday")
FIELDS = (MINUTE, HOUR, DAY, MONTH, WEEKDAY)

_LAST = -1
_HASHED = re.compile(r"h(?:\((\w+)-(\w+)\))?(/[0-9]+)?")
_PLAIN = re.compile(r"(?:\*|(\w+)(?:-(\w+))?)(?:/([0-9]{1,9}))?")


class Days(NamedTuple):
    """The day-of-month field."""

    numbers: frozenset[int]
    nearest_weekdays: frozenset[int]

    def match(self, day: date) -> bool:
        if day.day in self.numbers:
            return True
        if _LAST not in self.numbers and not self.nearest_weekdays:
            return False
        last = calendar.monthrange(day.year, day.month)[1]
        if _LAST in self.numbers and day.day == last:
            return True
        return any(
            _nearest_weekday(day.replace(day=last if target == _LAST else target), last) == day.day
            for target in self.nearest_weekdays
            if target <= last
        )


class Weekdays(NamedTuple):
    """The day-of-week field. Sunday is 0."""

    numbers: frozenset[int]
    nth: frozenset[tuple[int, int]]

    def match(self, day: date) -> bool:
        weekday = day.isoweekday() % 7
        if weekday in self.numbers or (weekday, (day.day + 6) // 7) in self.nth:
            return True
        return (weekday, _LAST) in self.nth and (
            day.day + 7 > calendar.monthrange(day.year, day.month)[1]
        )


@lru_cache(maxsize=4096)
def parse_numbers(field: Field, text: str) -> tuple[int, ...]:
    return tuple(sorted({value for item in text.split(",") for value in _expand(field, item)}))


@lru_cache(maxsize=1024)
def parse_days(text: str) -> Days:
    numbers: set[int] = set()
    nearest: set[int] = set()
    for item in text.split(","):
        if item == "l":
            numbers.add(_LAST)
        elif item == "lw":
            nearest.add(_LAST)
        elif re.fullmatch("[0-9]+w", item):
            nearest.add(DAY.number(item[:-1]))
        else:
            numbers.update(_expand(DAY, item))
    return Days(frozenset(numbers), frozenset(nearest))


@lru_cache(maxsize=1024)
def parse_weekdays(text: str) -> Weekdays:
    numbers: set[int] = set()
    nth: set[tuple[int, int]] = set()
    for item in text.split(","):
        if last := re.fullmatch(r"(\w+)l|l([0-9])", item):
            nth.add((WEEKDAY.number(last[1] or last[2]) % 7, _LAST))
        elif "#" in item:
            weekday, _, week = item.partition("#")
            if week not in tuple("12345"):
                raise ValueError(f'day of week "{item}" names no week; allowed after "#": 1-5')
            nth.add((WEEKDAY.number(weekday) % 7, int(week)))
        else:
            numbers.update(_expand(WEEKDAY, item))
    return Weekdays(frozenset(numbers), frozenset(nth))


def choose_hashed(field: Field, text: str, seed: str) -> str:
    """The field with each `H` and `a~b` replaced by the values that the seed picks."""
    items = []
    for item in text.split(","):
        if tilde := re.fullmatch(r"(\w*)~(\w*)(/[0-9]+)?", item):
            item = f"h({tilde[1] or field.low}-{tilde[2] or _top(field)}){tilde[3] or ''}"
        if hashed := _HASHED.fullmatch(item):
            # Every month has a 28th, so that a bare H skips none.
            low = field.number(hashed[1]) if hashed[1] else field.low
            high = field.number(hashed[2]) if hashed[2] else 28 if field is DAY else _top(field)
            if low > high:
                raise field.error(item, "runs backwards")
            step = int(hashed[3][1:]) if hashed[3] else high - low + 1
            if not step:
                raise field.error(item, "has a step of 0")
            offset = (zlib.crc32(seed.encode()) >> field.position) % min(step, high - low + 1)
            item = ",".join(map(str, sorted(_values(field, low + offset, high, step))))
        items.append(item)
    return ",".join(items)


def backward_ranges(field: Field, text: str) -> list[str]:
    """The ranges that wrap around, in a field that is valid."""
    ranges = filter(None, map(_PLAIN.fullmatch, text.lower().split(",")))
    return [r[0] for r in ranges if r[2] and field.number(r[1]) > field.number(r[2])]


def _top(field: Field) -> int:
    return 6 if field is WEEKDAY else field.high


def _expand(field: Field, item: str) -> set[int]:
    plain = _PLAIN.fullmatch("*" if item == "?" and field in (DAY, WEEKDAY) else item)
    if not plain:
        raise field.error(item, "is not understood")
    first, last, step = plain.groups()
    if step and not int(step):
        raise field.error(item, "has a step of 0")
    low = field.number(first) if first else field.low
    high = field.number(last) if last else field.high if step or not first else low
    return _values(field, low, high, int(step or 1))


def _values(field: Field, first: int, last: int, step: int) -> set[int]:
    """A range that runs backwards wraps around the field's end, and Sunday is 0."""
    size = _top(field) - field.low + 1
    if first <= last:
        values = ascending(first, last, step)
    else:
        values = ascending(first, field.high, step)
        if (resumed := values[-1] + step - size) <= last:
            values += ascending(resumed, last, step)
    return {(value - field.low) % size + field.low for value in values}


def _nearest_weekday(target: date, last: int) -> int:
    """The Monday to Friday nearest to the target, within its month."""
    if target.isoweekday() == 6:
        return target.day - 1 if target.day > 1 else 3
    if target.isoweekday() == 7:
        return target.day + 1 if target.day < last else target.day - 2
    return target.day
