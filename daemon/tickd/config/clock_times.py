"""Times of day and windows, on the 24-hour clock or with am and pm."""

import re
from contextlib import suppress
from datetime import datetime, time, timedelta

from tickd.model.task import Window
from tickd.model.units import quote

_NOON = 720
_NAMED = {"midnight": "12am", "noon": "12pm", "midday": "12pm", "12 noon": "12pm"}
_TIME = r"([0-9]{1,2})(?::([0-9]{1,2})(?::00)?|\.([0-9]{2}))?\s*(?:([ap])\.?\s?m\.?)?"
_DASH = r"[-\u2010-\u2015\u2212]|\bto\b"


def time_of_day(value: object) -> int:
    """Minutes since midnight. A `time`'s zone is ignored, so the caller must note it."""
    if not isinstance(value, float) and (match := re.fullmatch(_TIME, _plain(value))):
        hour, minute, half = int(match[1]), int(match[2] or match[3] or 0), match[4]
        if minute < 60 and not half and hour < 24:
            return hour * 60 + minute
        if minute < 60 and half and 1 <= hour <= 12:
            return hour % 12 * 60 + minute + _NOON * (half == "p")
    raise ValueError(
        f'{quote(value)} is not a time of day from "00:00" to "23:59", or such as "9:30pm"'
    )


def date_and_time(value: str) -> datetime:
    """ISO 8601, or a date with any time of day."""
    text = value.strip()
    if typed := re.fullmatch(r"([0-9]{4}-[0-9]{2}-[0-9]{2})[Tt\s]+(.+)", text):
        with suppress(ValueError):
            return datetime.fromisoformat(typed[1]) + timedelta(minutes=time_of_day(typed[2]))
    # Python reads any fraction as part of a second, and an offset after a bare date as a time.
    plain = re.sub(r"(:[0-9]{2}:[0-9]{2}|[0-9]{6})[.,]", r"\1", text)
    if not re.search(r"^[0-9-]+\+|[.,]", plain):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    raise ValueError(f'"{value}" is not an ISO 8601 time such as 2030-01-31T08:00')


def window(value: object) -> Window | None:
    if value == "":
        return None
    first, last = _ends(value)
    found = Window(time_of_day(first), 1439 if last in ("24", "24:00") else time_of_day(last))
    # In "9-5pm" the 9 can be taken as it stands. In "1-5pm" the 1 cannot.
    if first.endswith(("m", "m.")) != last.endswith(("m", "m.")) and _shorter(found, first, last):
        raise ValueError(f'{quote(value)} needs am or pm at both ends, as in "1pm-5pm"')
    return found


def window_warning(value: object) -> str:
    """A warning for "9-5", which runs through the night."""
    found = window(value)
    # A start after 12:59 shows the 24-hour clock, as in "18:00-9:00".
    if not found or not found.last < found.first < _NOON + 60:
        return ""
    if not (meant := _shorter(found, *_ends(value))):
        return ""
    return (
        f"{quote(value)} is read as {found}, which ends on the next day; "
        f'write "{meant}" or "{found}" to say which is meant'
    )


def _shorter(found: Window, first: str, last: str) -> Window | None:
    """The window of under twelve hours that was meant if a "pm" was forgotten."""
    if (found.last - found.first) % 1440 < _NOON:
        return None
    if _lacks_am_or_pm(last):
        return Window(found.first, (found.last + _NOON) % 1440)
    if _lacks_am_or_pm(first) and last.endswith(("m", "m.")):
        return Window((found.first + _NOON) % 1440, found.last)
    return None


def _lacks_am_or_pm(end: str) -> bool:
    """A leading zero, or an hour past 12, marks the 24-hour clock."""
    return bool(re.fullmatch(r"(?:[1-9]|1[0-2])(?:[:.][0-9:]+)?", end))


def _ends(value: object) -> tuple[str, str]:
    ends = re.split(_DASH, value.lower()) if isinstance(value, str) else []
    if len(ends) != 2:
        raise ValueError(f'{quote(value)} is not a window such as "22:00-06:00" or "9am-5pm"')
    return _plain(ends[0]), _plain(ends[1])


def _plain(value: object) -> str:
    text = str(value.replace(tzinfo=None) if isinstance(value, time) else value).strip().lower()
    return _NAMED.get(text, text)
