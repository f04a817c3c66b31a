"""Tables. A terminal gets one that fits it, and a pipe gets every value in full."""

import sys
from collections.abc import Iterable, Sequence
from itertools import islice

import click

from tickd.cli.columns import Cell, Column, Moment
from tickd.cli.output import clock_time
from tickd.model.text import printable

_ROWS_AT_ONCE = 1000


def print_table(
    columns: Sequence[Column], rows: Iterable[Sequence[Cell]], streams: bool = False
) -> None:
    """A column that is all empty is left out.

    One that `streams` reaches a pipe in pieces, so a column may get wider on the way.
    """
    if sys.stdout.isatty():
        from tickd.cli.terminal_tables import fitted  # It imports rich.

        return click.echo("\n".join(fitted(columns, list(rows))))
    rest, widths = iter(rows), dict[int, int]()
    while some := list(islice(rest, _ROWS_AT_ONCE if streams else None)):
        lines = [list(map(_in_full, row)) for row in some]
        if not widths:
            widths = {at: 0 for at in range(len(columns)) if any(line[at] for line in lines)}
            lines.insert(0, [column.heading.upper() for column in columns])
        widths = {at: max(width, *(len(ln[at]) for ln in lines)) for at, width in widths.items()}
        padded = ("  ".join(line[at].ljust(widths[at]) for at in widths) for line in lines)
        click.echo("\n".join(map(str.rstrip, padded)))


def _in_full(cell: Cell) -> str:
    if isinstance(cell, Moment):
        return clock_time(cell.instant, cell.zone)
    return "" if cell is None else printable(str(cell))
