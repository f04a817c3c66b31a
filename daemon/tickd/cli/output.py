"""Printing: tables for people, JSON for scripts."""

import re
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo

import click
import msgspec

from tickd.model.terminal import ColoursOnly
from tickd.model.text import printable, shorten
from tickd.model.units import iso
from tickd.processes.system_journal import prioritised

_COLOURS = {
    **dict.fromkeys(("ok", "idle"), "green"),
    **dict.fromkeys(("running", "busy"), "cyan"),
    **dict.fromkeys(("skipped", "paused", "maintenance", "stopping", "waiting"), "yellow"),
    **dict.fromkeys(("failed", "timeout", "memory", "killed", "lost", "failing"), "red"),
}


def print_json(value: object, indent: int = 2) -> None:
    """With an indent of -1, on one line."""
    data = msgspec.json.format(msgspec.json.encode(value), indent=indent)
    if sys.stdout.isatty():  # JSON escapes only the controls below the space.
        data = re.sub(rb"\xc2([\x80-\x9f])", lambda match: b"\\u%04x" % match[1][0], data)
    click.echo(data)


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


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """On a terminal, the last column is cut to fit. Columns that are all empty are left out."""
    cells = [["" if cell is None else printable(str(cell)) for cell in row] for row in rows]
    kept = [at for at in range(len(headings)) if any(row[at] for row in cells)]
    lines = [[headings[at].upper() for at in kept], *([row[at] for at in kept] for row in cells)]
    widths = [max(len(line[at]) for line in lines) for at in range(len(kept))]
    room = sys.maxsize
    if sys.stdout.isatty():
        room = max(24, shutil.get_terminal_size().columns - sum(widths[:-1]) - 2 * len(widths))
    text = []
    for number, line in enumerate(lines):
        padded = [*map(str.ljust, line[:-1], widths), shorten(line[-1], room)]
        styled = map(_coloured, padded) if number else (click.style(c, bold=True) for c in padded)
        text.append("  ".join(styled).rstrip())
    click.echo("\n".join(text))


def warn(message: str) -> None:
    text = f"{click.style('warning:', fg='yellow')} {printable_lines(message)}"
    click.echo(prioritised("warning", text), err=True)


def print_error(message: str) -> None:
    click.echo(prioritised("error", printable_lines(message)), err=True)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def clock_time(instant: float, zone: tzinfo) -> str:
    return iso(instant // 1, zone).replace("T", " ")


def iso_or_none(instant: float | None) -> str | None:
    return None if instant is None else iso(instant)


def _coloured(cell: str) -> str:
    colour = _COLOURS.get(cell.partition(" ")[0])
    return click.style(cell, fg=colour) if colour else cell
