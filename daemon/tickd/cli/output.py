"""Printing: tables for people, JSON for scripts."""

import shutil
import sys
from collections.abc import Sequence
from datetime import tzinfo

import click
import msgspec

from tickd.model.text import printable, shorten
from tickd.model.units import iso

_COLOURS = {
    **dict.fromkeys(("ok", "idle"), "green"),
    **dict.fromkeys(("running", "busy"), "cyan"),
    **dict.fromkeys(("skipped", "paused", "maintenance", "stopping", "waiting"), "yellow"),
    **dict.fromkeys(("failed", "timeout", "memory", "killed", "lost", "failing"), "red"),
}


def print_json(value: object) -> None:
    click.echo(msgspec.json.format(msgspec.json.encode(value), indent=2))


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
    click.echo(f"{click.style('warning:', fg='yellow')} {message}", err=True)


def clock_time(instant: float, zone: tzinfo) -> str:
    return iso(instant // 1, zone).replace("T", " ")


def iso_or_none(instant: float | None) -> str | None:
    return None if instant is None else iso(instant)


def _coloured(cell: str) -> str:
    colour = _COLOURS.get(cell.partition(" ")[0])
    return click.style(cell, fg=colour) if colour else cell
