"""A cron expression, and cron's rules for the nights on which the clocks change."""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from tickd.model.text import suggest
from tickd.timing import fields
from tickd.timing.stepping import next_time
from tickd.timing.zones import change_between

MACROS = {
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
    "@monthly": "0 0 1 * *",
    "@weekly": "0 0 * * 0",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@hourly": "0 * * * *",
}

# The rarest day, a 29 February on a given weekday, can be 40 years off.
_SEARCH = timedelta(days=41 * 366)
_LAST_DAY = date(9998, 12, 31)
_HASHED = re.compile(r"~|\bh\b")


class Cron:
    __slots__ = ("_days", "_either_day", "_months", "_weekdays", "hours", "minutes", "text")

    def __init__(self, text: str) -> None:
        minute, hour, day, month, weekday = text.split()
        self.text = text
        self.minutes = fields.parse_numbers(fields.MINUTE, minute)
        self.hours = fields.parse_numbers(fields.HOUR, hour)
        self._days = fields.parse_days(day)
        self._months = fields.parse_numbers(fields.MONTH, month)
        self._weekdays = fields.parse_weekdays(weekday)
        # Vixie's rule looks at the first character alone, so `*/2` counts as a star.
        self._either_day = day[0] not in "*?" and weekday[0] not in "*?"

    @property
    def wildcard(self) -> bool:
        """Whether it follows the clock when that jumps, rather than keep to fixed times."""
        return any(field.startswith("*") for field in self.text.split()[:2])

    def on_day(self, day: date) -> bool:
        if day.month not in self._months:
            return False
        if self._either_day:
            return self._days.match(day) or self._weekdays.match(day)
        return self._days.match(day) and self._weekdays.match(day)

    def times_until(self, minute_of_day: int) -> int:
        """How many of a day's times fall at or before this minute."""
        hour, minute = divmod(minute_of_day, 60)
        within_hour = bisect_right(self.minutes, minute) if hour in self.hours else 0
        return bisect_left(self.hours, hour) * len(self.minutes) + within_hour

    def after(self, instant: float, zone: tzinfo) -> float | None:
        """The first slot strictly after the instant."""
        local = datetime.fromtimestamp(math.floor(instant), zone)
        # During the first pass of a repeated hour, earlier wall times are still to come.
        repeated = local.replace(fold=1).timestamp() - local.timestamp()
        second_pass = math.inf
        for wall in self._walls_from(local - timedelta(seconds=repeated)):
            first, second = wall.timestamp(), wall.replace(fold=1).timestamp()
            if second < first:  # The clocks skip this time.
                if self.wildcard:
                    continue
                first = change_between(second, first, zone) or first
            elif second > first and second > instant and self.wildcard:
                second_pass = min(second_pass, second)
            if first > instant:
                return min(first, second_pass)
        return None

    def _walls_from(self, start: datetime) -> Iterator[datetime]:
        """The matching wall times from the start's minute on, whether or not they exist."""
        for day in self._days_from(start.date()):
            earliest = start.hour * 60 + start.minute if day == start.date() else 0
            while (minute := next_time(self.minutes, self.hours, earliest)) is not None:
                yield datetime.combine(day, time(*divmod(minute, 60)), start.tzinfo)
                earliest = minute + 1

    def _days_from(self, day: date) -> Iterator[date]:
        end = day + min(_SEARCH, _LAST_DAY - day)
        while day < end:
            if self.on_day(day):
                yield day
            if day.month in self._months:
                day += timedelta(days=1)
            else:
                day = (day.replace(day=28) + timedelta(days=4)).replace(day=1)


def parse_cron(expression: str, seed: str = "") -> Cron:
    """Parse an expression. The seed, a task's name, picks the values of `H` and `a~b`."""
    text = expression.strip().lower()
    if text.startswith("@"):
        text = _macro(text)
    words = text.split()
    refuse_split_field(expression)
    if len(words) > 5:
        raise ValueError(
            f'"{expression}" has {len(words)} fields, and cron takes five (minute, hour, day of '
            'month, month, day of week); for seconds use `every`, as in every = "10s"'
        )
    if len(words) < 5:
        raise ValueError(
            f'"{expression}" needs five fields (minute, hour, day of month, month, day of week) '
            f"and has {len(words)}"
        )
    if _HASHED.search(text):
        words = [fields.choose_hashed(f, words[f.position], seed) for f in fields.FIELDS]
    return _parsed(" ".join(words))


_parsed = lru_cache(maxsize=4096)(Cron)


def refuse_split_field(expression: str) -> None:
    """A space in `9, 17` makes two fields of one, and any other error would mislead."""
    if not (gap := re.search(r"([,/-])\s+(?=\S)|(?<=\S)\s+([,/-])", expression)):
        return
    sign = {",": "comma", "/": "slash", "-": "dash"}[gap[1] or gap[2]]
    joined = re.sub(r"\s*([,/-])\s*", r"\1", expression.strip())
    raise ValueError(
        f'"{expression}" has a space {"after" if gap[1] else "before"} the {sign}, and a space '
        "starts a new field" + f'; write "{joined}"' * (len(joined.split()) == 5)
    )


def _macro(text: str) -> str:
    if text == "@reboot":
        raise ValueError('"@reboot" belongs in a crontab; here, write at_start = true')
    if text.startswith("@every"):
        raise ValueError(f'"{text}" is not cron; use `every`, as in every = "90s"')
    if text not in MACROS:
        hint = suggest(text, MACROS) or f"; allowed: {', '.join(MACROS)}"
        raise ValueError(f'unknown macro "{text}"{hint}')
    return MACROS[text]


def cron_warnings(expression: str) -> Iterator[str]:
    """What cron accepts but probably does not do as its author meant."""
    for field, text in zip(fields.FIELDS, expression.split(), strict=False):
        for step in re.findall(r"\*/([0-9]+)", text):
            if int(step) > field.high - field.low + 1:
                yield (
                    f'"*/{step}" is longer than the {field.title} field, so it matches only '
                    f"{field.low}; for a true interval use `every`"
                )
