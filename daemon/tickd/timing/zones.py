"""Time zones, and the instants at which their clocks change."""

import math
from datetime import datetime, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from tickd.model.text import suggest


@cache
def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'unknown time zone "{name}"{_nearest(name)}') from None


@cache
def _nearest(name: str) -> str:
    known = sorted(available_timezones())
    city = "/" + name.strip().lower().replace(" ", "_")
    same_city = [zone for zone in known if zone.lower().endswith(city)]
    if same_city:
        return f'; did you mean "{same_city[0]}"?'
    abbreviation = len(name) <= 5 and name.upper() != "UTC"  # CEST is no nearer to EST for that.
    return (
        "" if abbreviation else suggest(name, known)
    ) or '; use a name such as "Europe/Berlin" or "UTC"'


def offset_at(instant: float, zone: tzinfo) -> float:
    offset = datetime.fromtimestamp(instant, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def change_between(start: float, end: float, zone: tzinfo) -> float | None:
    """The instant in (start, end] at which the clocks change. The span must be short."""
    before = offset_at(start, zone)
    if before == offset_at(end, zone):
        return None
    low, high = math.floor(start), math.ceil(end)
    while high - low > 1:
        middle = (low + high) // 2
        if offset_at(middle, zone) == before:
            low = middle
        else:
            high = middle
    return float(high)
