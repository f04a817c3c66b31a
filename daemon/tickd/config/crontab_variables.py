"""The variables of a crontab, and the task keys that cron's own amount to."""

import os
import re
from collections.abc import Callable
from typing import Any

from tickd.config.values import addresses
from tickd.processes.users import own_name
from tickd.timing.zone_names import canonical_name
from tickd.timing.zones import local_name, zone_named

_REFERENCE = re.compile(r"\$(?:\{(\w+)\}|(\w+))", re.ASCII)
_LONGEST_DELAY = 24 * 60


class CrontabVariables:
    """The variables set so far. cron refuses no value, so a bad one is only a warning."""

    def __init__(self, warn: Callable[[str], None], has_default_mail: bool) -> None:
        self._warn = warn
        self._has_default_mail = has_default_mail
        self._values: dict[str, str] = {}
        self._keys: dict[str, object] = {}
        self._fields: dict[str, Any] = {}

    def assign(self, name: str, value: str) -> None:
        if name == "LOGNAME":
            return self._warn("LOGNAME is always the line's user, so this has no effect")
        self._values[name] = value
        self._keys["env"] = dict(self._values)
        if name == "SHELL":
            self._keys["shell"] = value.strip() or "/bin/sh"
        elif name == "HOME":
            self._keys["cwd"] = value
        elif name == "CRON_TZ":
            self._set_zone(value.strip())
        elif name == "RANDOM_DELAY":
            self._set_delay(value.strip())
        elif name in ("MAILTO", "MAILFROM"):
            self._check_mail(name, value)

    def for_line_of(self, user: str) -> tuple[dict[str, object], dict[str, Any]]:
        """A task's keys, and its fields that are parsed already."""
        keys, fields = dict(self._keys), dict(self._fields)
        if "MAILTO" in self._values:
            keys |= {"mail_to": self._addresses("MAILTO", user)[0], "mail_on": "output"}
        if "MAILFROM" in self._values and (senders := self._addresses("MAILFROM", user)[0]):
            fields["mail_from"] = senders[0]
        return keys, fields

    def _set_zone(self, value: str) -> None:
        self._fields.pop("timezone", None)
        if not value:
            return
        try:
            self._fields["timezone"] = _zone_name(value) or canonical_name(value)
        except ValueError as error:
            return self._warn(f"CRON_TZ is ignored: {error}")
        self._warn("the lines below are in this zone, as in cronie; Debian's cron ignores CRON_TZ")

    def _set_delay(self, value: str) -> None:
        self._keys.pop("jitter", None)
        minutes = re.match(r"[0-9]{1,9}", value or "0")
        if not minutes or int(minutes[0]) > _LONGEST_DELAY:
            self._warn(f"RANDOM_DELAY is ignored: it must be minutes, from 0 to {_LONGEST_DELAY}")
        elif delay := int(minutes[0]):
            self._keys["jitter"] = delay * 60
            self._warn(
                f"the lines below start up to {delay} minutes late, as in cronie; "
                "Debian's cron ignores RANDOM_DELAY"
            )

    def _check_mail(self, name: str, value: str) -> None:
        if _REFERENCE.search(value):
            self._warn(f"variables in {name} are expanded, as in cronie; Debian's cron keeps the $")
        for fault in self._addresses(name, "")[1]:
            self._warn(f"{name}: {fault}, so it is left out")
        if name == "MAILTO" and self._has_default_mail:
            self._warn(
                "MAILTO replaces mail_to and mail_on of [defaults] for the lines below, "
                "so a failure that prints nothing is not mailed"
            )

    def _addresses(self, name: str, user: str) -> tuple[list[str], list[str]]:
        """The valid addresses in a variable, and what is wrong with the others."""

        def expand(reference: re.Match[str]) -> str:
            key = reference[1] or reference[2]
            if key in ("USER", "LOGNAME"):
                return user or own_name()
            return self._values.get(key, os.environ.get(key, ""))

        good: list[str] = []
        faults = []
        text = _REFERENCE.sub(expand, re.sub(r"(^|\s)#.*", "", self._values[name]))
        for item in re.split("[,;]", text):
            for word in re.findall("<([^<>]*)>", item) or item.split():
                try:
                    good += addresses(word.strip("\"'"))
                except ValueError as error:
                    faults.append(str(error))
        return good, faults


def _zone_name(value: str) -> str:
    """cronie hands the value to the C library as TZ."""
    for name in (value.removeprefix(":"), local_name(value.removeprefix(":"))):
        try:
            return zone_named(name).key
        except ValueError:
            continue
    return ""
