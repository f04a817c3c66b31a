"""The zone in which `date` shows the time, and a name for it."""

import os
from collections.abc import Iterator
from contextlib import suppress

from tickd.timing.zone_files import contents, file_for, system_file, zone_for
from tickd.timing.zones import local_name, zone_named


def host_zone() -> str:
    """The zone's IANA name if it has one. `zone_named` accepts the result either way."""
    setting = _setting()
    path = file_for(setting)
    rules = contents(path)
    for name in _possible_names(setting, path, bool(rules)):
        with suppress(ValueError):
            # A link may lead to a file with another mounted on it, and /etc/timezone may be stale.
            same = not rules or contents(system_file(name)) == rules
            if same and zone_named(name).key and not (rules and _is_false_utc(name, rules)):
                return name
    return local_name(setting) if zone_for(setting, "") else "UTC"


def host_zone_fault() -> str:
    """Why the host's zone is taken for UTC although TZ says something else."""
    setting = _setting()
    if "TZ" not in os.environ or not setting or host_zone() != "UTC" or setting.upper() == "UTC":
        return ""
    return "" if zone_for(setting, "") else f'"{setting}" is no time zone, so times are in UTC'


def _setting() -> str:
    return os.environ.get("TZ", "/etc/localtime").removeprefix(":")


def _possible_names(setting: str, path: str, is_file: bool) -> Iterator[str]:
    if not os.path.isabs(setting):
        yield setting
    elif "zoneinfo/" in setting:
        yield setting.rpartition("zoneinfo/")[2]
    if is_file:
        yield os.path.realpath(path).rpartition("zoneinfo/")[2]
        with suppress(OSError, ValueError), open("/etc/timezone", encoding="ascii") as note:
            yield note.readline(100).strip()


def _is_false_utc(name: str, rules: bytes) -> bool:
    return name in ("UTC", "Etc/UTC") and rules[4] != 0 and not rules.endswith(b"\nUTC0\n")
