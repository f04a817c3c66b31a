"""Time zones, and the instants at which their clocks change."""

import math
import os
from datetime import datetime, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from tickd.timing.zone_files import contents, file_for, system_file, zone_by_rule, zone_for

_LOCAL = "local ("
_WINTER, _SUMMER = 1.8e9, 1.815e9


class _Loaded(NamedTuple):
    zone: ZoneInfo
    path: str
    stamp: object


_loaded: dict[str, _Loaded] = {}


def zone_named(name: str) -> ZoneInfo:
    """By its IANA name, or one from `local_name`. The same object until its rules change."""
    if name not in _loaded:
        _loaded[name] = _load(name)
    return _loaded[name].zone


def local_name(setting: str) -> str:
    """The name of a zone that is known only as a value of TZ."""
    return f"{_LOCAL}{setting})"


def is_local(name: str) -> bool:
    return name.startswith(_LOCAL)


def reload_changed_zones() -> bool:
    """Take up the rules that have changed on disk, and say whether there were any."""
    changed = False
    for name, old in list(_loaded.items()):
        if _stamp_of(old.path) != old.stamp:
            ZoneInfo.clear_cache(only_keys=[name])
            try:
                _loaded[name], changed = _load(name), True
            except ValueError:  # It may be half written, and the old rules are better than none.
                continue
    return changed


def _load(name: str) -> _Loaded:
    setting = name.removeprefix(_LOCAL).removesuffix(")")
    path = file_for(setting) if is_local(name) else system_file(name) or _packaged_file(name)
    stamp = _stamp_of(path)
    zone = zone_for(setting, name) if is_local(name) else _iana_zone(name, path)
    if zone is None:
        raise ValueError(f'unknown time zone "{name}"')
    return _Loaded(zone, path, stamp)


def _iana_zone(name: str, path: str) -> ZoneInfo | None:
    if os.path.isfile(path) and not contents(path):
        return None
    try:
        zone = ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None
    # Docker's `-v /etc/localtime:/etc/localtime` follows the image's link, and lands on UTC's file.
    if name in ("UTC", "Etc/UTC") and (offset_at(_WINTER, zone) or offset_at(_SUMMER, zone)):
        return zone_by_rule("UTC0", name)
    return zone


def _packaged_file(name: str) -> str:
    from importlib.util import find_spec

    package = find_spec("tzdata")
    folder = os.path.dirname(package.origin or "") if package else ""
    return os.path.join(folder, "zoneinfo", name)


def _stamp_of(path: str) -> object:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns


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
