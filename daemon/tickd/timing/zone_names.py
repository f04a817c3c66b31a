"""Names of time zones as people type them, and advice for those that name none."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from tickd.model.text import suggest
from tickd.model.units import quote
from tickd.timing.zones import zone_named

_OFFSET = r"(?:UTC|GMT|UT|Z)?\s*([-+\u2212\u2013])\s*([0-9]{1,2})(?:[:.]?([0-5][0-9]))?"
_USE_A_NAME = '; use a name such as "Europe/Berlin" or "UTC"'


def canonical_name(typed: str) -> str:
    """The zone's name as the database spells it, whatever the case. Raises ValueError."""
    try:
        return zone_named(typed).key
    except ValueError:
        if name := _names().get(_folded(typed)):
            return name
    raise ValueError(f"unknown time zone {quote(typed)}{_advice(typed)}")


def name_of(zone: tzinfo) -> str:
    """What a zone object of zoneinfo, datetime, pytz or dateutil is called."""
    if isinstance(zone, ZoneInfo) and zone.key:
        return zone.key
    name = str(zone)
    if path := re.search(r"zoneinfo/([^']+)", name):
        name = path[1]
    offset = zone.utcoffset(None)
    if offset is None or _folded(name) in _names():
        return name
    return _fixed_zone(offset) or str(timezone(offset))


def _fixed_zone(offset: timedelta) -> str:
    """The database's name for a whole number of hours from UTC, or an empty string."""
    hours, rest = divmod(offset, timedelta(hours=1))
    if rest or not -12 <= hours <= 14:
        return ""
    return f"Etc/GMT{-hours:+}" if hours else "UTC"  # These names count westwards.


@cache
def _names() -> dict[str, str]:
    return {_folded(name): name for name in sorted(available_timezones())} | {"z": "UTC"}


def _folded(name: str) -> str:
    return "_".join(name.lower().split())


@cache
def _advice(typed: str) -> str:
    if match := re.fullmatch(_OFFSET, typed, re.IGNORECASE):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return _advice_on_offset(offset if match[1] == "+" else -offset)
    city = "/" + _folded(typed).rpartition("/")[2]
    # Names with digits are not suggested: one that looks like the input may be hours off.
    names = [name for name in _names().values() if not re.search("[0-9]", name)]
    if same_city := [name for name in names if name.lower().endswith(city)]:
        return f'; did you mean "{same_city[0]}"?'
    if len(typed) <= 5 or re.search("[0-9]", typed):  # CEST looks like EST, but is unrelated.
        return _USE_A_NAME
    return suggest(typed, names) or _USE_A_NAME


def _advice_on_offset(offset: timedelta) -> str:
    if not offset:
        return '; did you mean "UTC"?'
    if name := _fixed_zone(offset):
        return (
            f'; did you mean "{name}"? Its sign is reversed on purpose, and it has no summer '
            "time; to follow your clocks, name your zone as Continent/City"
        )
    places = _places_at(offset)
    return "; did you mean " + " or ".join(map(quote, places[:3])) + "?" if places else _USE_A_NAME


def _places_at(offset: timedelta) -> list[str]:
    """From the table of countries' zones, which has no outdated spellings."""
    from importlib.resources import files

    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text("utf-8")
    names = [line.split("\t")[2] for line in table.splitlines() if line and line[0] != "#"]
    now = datetime.now(UTC)
    seasons = (now, now + timedelta(days=182))
    known = set(_names().values())
    return [
        name
        for name in names
        if name in known
        and any(day.astimezone(zone_named(name)).utcoffset() == offset for day in seasons)
    ]
