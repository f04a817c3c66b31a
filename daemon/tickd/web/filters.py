"""How templates show values."""

import re
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote, urlencode

from flask import request
from markupsafe import Markup, escape

from tickd.model.ids import time_of
from tickd.model.job_status import progress_in_words
from tickd.model.payload import arguments_text
from tickd.model.text import plural, shorten
from tickd.model.units import format_duration, format_size, moment_of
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


def here() -> str:
    query = urlencode(list(request.args.items(multi=True)))
    return f"{quote(request.path)}?{query}".removesuffix("?")


def job_url(job_id: str) -> str:
    """The link carries the list that the operator came from, also from one job to another."""
    back = request.args.get("back", "") if request.view_args else here()
    return f"/jobs/{quote(job_id, safe='')}" + f"?{urlencode({'back': back})}" * bool(back)


def as_sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _timing(seconds: float | None) -> str:
    return "" if seconds is None else "<1ms" if seconds < 0.001 else format_duration(seconds)


def _rate(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else "<0.01" if 0 < value < 0.01 else f"{value:.2g}"


def _clock(instant: float, zone: str = "", form: str = "%Y-%m-%d %H:%M:%S") -> str:
    return moment_of(instant, zone_named(zone) if zone else None).strftime(form)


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
    "as_sentence": as_sentence,
    "timing": _timing,
    "rate": _rate,
    "made_at": time_of,
    "plural": plural,
    "shorten": shorten,
    "arguments": arguments_text,
    "progress": progress_in_words,
    "as_text": lambda output: _TERMINAL_CODES.sub("", output.decode(errors="replace")),
}
