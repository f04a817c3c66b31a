"""Zones as the C library reads them: a file, or a POSIX rule such as `CET-1CEST,M3.5.0,M10.5.0`."""

import io
import os
import re
import struct
import zoneinfo
from zoneinfo import ZoneInfo

_LARGEST_FILE = 256 * 1024
_NAME, _OFFSET = r"(?:[A-Za-z]{3,}|<[\w+-]+>)", r"[+-]?[0-9:]+"
_WITHOUT_DATES = re.compile(f"{_NAME}{_OFFSET}{_NAME}(?:{_OFFSET})?")
_DEFAULT_DATES = ",M3.2.0,M11.1.0"


def system_file(name: str) -> str:
    """Where `zoneinfo` finds the zone, or "" if it has to use the tzdata package."""
    paths = (os.path.join(folder, name) for folder in zoneinfo.TZPATH)
    return next(filter(os.path.isfile, paths), "")


def file_for(setting: str) -> str:
    """The file that a value of TZ names, if it names one."""
    return os.path.join(os.environ.get("TZDIR") or "/usr/share/zoneinfo", setting)


def contents(path: str) -> bytes:
    """Empty unless it is a zone file."""
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            data = file.read(_LARGEST_FILE) or b""
    except (OSError, ValueError):
        return b""
    # `zoneinfo` never returns from a file that is cut off in its last line.
    whole = data[4:5] == b"\0" or (data.endswith(b"\n") and data[-80:].count(b"\n") > 1)
    return data if data.startswith(b"TZif") and whole else b""


def zone_for(setting: str, key: str) -> ZoneInfo | None:
    """The zone that a value of TZ means, or None if it means none."""
    try:
        data = contents(file_for(setting))
        return ZoneInfo.from_file(io.BytesIO(data), key) if data else zone_by_rule(setting, key)
    except (ValueError, struct.error, AssertionError):
        return None


def zone_by_rule(rule: str, key: str) -> ZoneInfo:
    """`zoneinfo` reads a rule only as a file's last line, so this makes a minimal file."""
    if not re.fullmatch(f"{_NAME}{_OFFSET}[!-~]*", rule):
        raise ValueError(f'"{rule}" is not a POSIX rule')
    if _WITHOUT_DATES.fullmatch(rule):
        rule += _DEFAULT_DATES
    block = b"TZif2" + struct.pack(">15x6l", 0, 0, 0, 0, 1, 1) + bytes(7)
    return ZoneInfo.from_file(io.BytesIO(block * 2 + f"\n{rule}\n".encode()), key)
