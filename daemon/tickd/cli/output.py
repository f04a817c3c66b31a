"""Printing JSON, fields, a run's output and warnings."""

import os
import re
import sys
from collections.abc import Iterable, Mapping
from datetime import tzinfo
from itertools import islice

import click
import msgspec

from tickd.model.errors import Problem
from tickd.model.terminal import ColoursOnly
from tickd.model.text import printable
from tickd.model.units import iso
from tickd.processes.system_journal import prioritised

_ITEMS_AT_ONCE = 500


def print_json(value: object, indent: int = 2) -> None:
    """With an indent of -1, on one line."""
    click.echo(_as_json(value, indent))


def print_json_list(items: Iterable[object]) -> None:
    """The same text as `print_json` gives for a list, printed while the items are being read."""
    rest, opening = iter(items), b"["
    while some := list(islice(rest, _ITEMS_AT_ONCE)):
        click.echo(opening + _as_json(some, 2)[1:].removesuffix(b"\n]"), nl=False)
        opening = b","
    click.echo("[]" if opening == b"[" else "\n]")


def print_fields(fields: Mapping[str, object]) -> None:
    for key, value in fields.items():
        text = value if isinstance(value, str) else msgspec.json.encode(value).decode()
        click.echo(f"{key + ':':10} {printable(text)}")


def print_output(pieces: Iterable[bytes]) -> None:
    """One run's output: to a pipe or a file as it is, and to a terminal with only its colours."""
    screen = ColoursOnly() if sys.stdout.isatty() else None
    try:
        for piece in pieces:
            click.echo(screen.feed(piece) if screen else piece, nl=False)
    finally:
        if screen:
            click.echo(screen.finish(), nl=False)


def styled(text: str, colour: str | None = None, bold: bool | None = None) -> str:
    """click takes the style off again on its way to a pipe."""
    is_unwanted = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
    return text if is_unwanted else click.style(text, fg=colour, bold=bold)


def warn(message: str) -> None:
    text = f"{styled('warning:', 'yellow')} {printable_lines(message)}"
    click.echo(prioritised("warning", text), err=True)


def print_error(message: str) -> None:
    click.echo(prioritised("error", printable_lines(message)), err=True)


def show_problem(problem: Problem) -> None:
    if problem.warning:
        warn(str(problem))
    else:
        print_error(str(problem))


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def clock_time(instant: float, zone: tzinfo) -> str:
    return iso(instant // 1, zone).replace("T", " ")


def iso_or_none(instant: float | None) -> str | None:
    return None if instant is None else iso(instant)


def _as_json(value: object, indent: int) -> bytes:
    data = msgspec.json.format(msgspec.json.encode(value), indent=indent)
    if sys.stdout.isatty():  # JSON escapes only the controls below the space.
        data = re.sub(rb"\xc2([\x80-\x9f])", lambda match: b"\\u%04x" % match[1][0], data)
    return data
