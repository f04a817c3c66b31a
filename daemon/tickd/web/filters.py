"""How templates show values."""

import re
import time
from collections.abc import Callable
from datetime import datetime
from typing import Any
from urllib.parse import quote

import msgspec
from markupsafe import Markup, escape

from tickd.model.units import format_duration, format_size
from tickd.operations.history import explained
from tickd.timing.words import in_words
from tickd.timing.zones import zone_named
from tickd.web.site import UNKNOWN

_TERMINAL_CODES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def task_url(name: str) -> str:
    """A browser would tidy a path such as `a/../b` away, so those names go in the query."""
    if {"", ".", ".."} & set(name.split("/")):
        return f"/task?name={quote(name, safe='')}"
    return f"/tasks/{quote(name)}"


def _clock(instant: float, zone: str = "", form: str = "%Y-%m-%d %H:%M:%S") -> str:
    return datetime.fromtimestamp(instant, zone_named(zone) if zone else None).strftime(form)


def _relative(instant: float) -> str:
    seconds = round(instant - time.time())
    if not seconds:
        return "now"
    return f"in {format_duration(seconds)}" if seconds > 0 else f"{format_duration(-seconds)} ago"


def _with_code(text: str) -> Markup:
    """Our messages quote a command in backticks."""
    return Markup(re.sub(r"`(tickd [a-z]+)`", r"<code>\1</code>", str(escape(text))))


FILTERS: dict[str, Callable[..., Any]] = {
    "clock": _clock,
    "relative": _relative,
    "duration": format_duration,
    "size": format_size,
    "number": lambda value: f"{value:,.0f}",
    "in_words": lambda task: "Unknown" if task.action is UNKNOWN else in_words(task),
    "explained": explained,
    "with_code": _with_code,
    "as_json": lambda value: msgspec.json.format(msgspec.json.encode(value), indent=0).decode(),
    "as_text": lambda output: _TERMINAL_CODES.sub("", output.decode(errors="replace")),
}
