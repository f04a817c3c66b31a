"""Durations, sizes and instants, as people write and read them."""

import math
import re
from datetime import UTC, datetime, timedelta, tzinfo

MB = 2**20
DAY = 86400.0
LONGEST_DURATION = 36500 * DAY

Duration = float | str | timedelta

_SECONDS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0, "d": DAY, "w": 7 * DAY}
_BYTES = {"b": 1, "k": 2**10, "m": MB, "g": 2**30, "t": 2**40}
_TIME_WORDS = {
    "ms": "ms msec msecs millisecond milliseconds",
    "s": "s sec secs second seconds",
    "m": "m min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
    "w": "w wk wks week weeks",
}
_TIME_UNITS = {word: _SECONDS[unit] for unit, line in _TIME_WORDS.items() for word in line.split()}
_CALENDAR_UNIT = r"mos?|mons?|mths?|months?|y|yrs?|years?"
_NUMBER = r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_PART = rf"{_NUMBER}\s*([a-zA-Z]+)"
_PARTS = rf"{_PART}(?:(?:,?\s+and\s+|,?\s*){_PART})*"
_SIZE_UNIT = r"b|[kmgt]i?b?|(?:kilo|kibi|mega|mebi|giga|gibi|tera|tebi)?bytes?"
_LAST_INSTANT = datetime(9999, 12, 30, tzinfo=UTC).timestamp()


def parse_duration(value: object) -> float:
    """Seconds, from `"1h30m"`, `"5 min"`, a timedelta or a number of seconds."""
    seconds = math.nan
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
    elif isinstance(value, int | float) and not isinstance(value, bool):
        seconds = value
    elif isinstance(value, str):
        text = value.strip().lower()
        if re.fullmatch(_NUMBER, text):
            seconds = float(text)
        elif parts := _parts_of(text):
            if any(re.fullmatch(_CALENDAR_UNIT, unit) for _, unit in parts):
                raise ValueError(
                    f"{quote(value)} is not a duration, since months and years vary in length; "
                    'write days, as in "30d" or "365d"'
                )
            seconds = sum(count * _TIME_UNITS.get(unit, math.nan) for count, unit in parts)
    if seconds > LONGEST_DURATION:
        raise ValueError(
            f"{quote(value)} is more than a hundred years; "
            "to turn off a limit in the configuration, write 0"
        )
    if not seconds >= 0:
        raise ValueError(
            f'{quote(value)} is not a duration; write "250ms", "90s", "1h30m", "7 days" '
            "or a number of seconds"
        )
    return float(seconds)


def possible_months(value: object) -> float:
    """The 6 of `"6M"`, which some tools read as months. 0 if the value can only mean minutes."""
    parts = _parts_of(value.strip()) if isinstance(value, str) else []
    # Units come largest first, so "1H30M" and "5M30S" are minutes, and "1M15D" may not be.
    if not parts or parts[0][1] != "M" or (parts[1:] and _TIME_UNITS[parts[1][1].lower()] < 60):
        return 0
    return parts[0][0]


def _parts_of(text: str) -> list[tuple[float, str]]:
    if not re.fullmatch(_PARTS, text):
        return []
    return [(float(count), unit) for count, unit in re.findall(_PART, text)]


def parse_size(value: object) -> int:
    """Bytes, from `"1.5 GiB"`, `"512Mi"` or a number of MB."""
    size = math.nan
    if isinstance(value, int | float) and not isinstance(value, bool):
        size = value * MB
    elif isinstance(value, str):
        match = re.fullmatch(rf"{_NUMBER}\s*({_SIZE_UNIT})?", value.strip().lower())
        if match:
            size = float(match[1]) * _BYTES[(match[2] or "m")[0]]
    if not 0 <= size < 2**62:
        raise ValueError(
            f'{quote(value)} is not a size; write "512MB", "1.5 GiB" or a number of MB'
        )
    return math.ceil(size)


def quote(value: object) -> str:
    """A value for an error message, spelled as in TOML."""
    if isinstance(value, bool):
        return str(value).lower()
    text = f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else text[:79] + "…"


def format_duration(seconds: float, parts: int = 2) -> str:
    if seconds < 1:
        return f"{seconds * 1000:.0f}ms"
    if seconds < 60:
        return f"{round(seconds, 1 if parts == 2 else 3):g}s"
    words, rest = [], round(seconds)
    for unit in "dhms":
        count, rest = divmod(rest, int(_SECONDS[unit]))
        if count:
            words.append(f"{count}{unit}")
    return "".join(words[:parts])


def format_size(size: int) -> str:
    for unit in "tgmk":
        if size >= _BYTES[unit]:
            return f"{round(size / _BYTES[unit], 1):g}{unit.upper()}B"
    return f"{size}B"


def moment_of(instant: float, zone: tzinfo | None = UTC) -> datetime:
    """0.2.0 could store a job for `datetime.max`, and that is out of range in most zones."""
    return datetime.fromtimestamp(min(instant, _LAST_INSTANT), zone)


def iso(instant: float, zone: tzinfo = UTC) -> str:
    """ISO 8601 with an offset; milliseconds appear only when there are some."""
    moment = moment_of(instant, zone)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
