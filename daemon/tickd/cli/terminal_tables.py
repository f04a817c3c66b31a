"""Fitting a table to a terminal, with one line for each row.

rich measures the text. Its own tables wrap cells, drop no column, and take a millisecond a row.
"""

import shutil
from collections.abc import Sequence
from datetime import datetime

from rich.cells import cell_len

from tickd.cli.columns import Cell, Column, Moment
from tickd.cli.output import styled
from tickd.model.text import printable
from tickd.model.units import moment_of

_GAP = "  "
_SHORTEST = 6
_COLOURS = {
    **dict.fromkeys(("ok", "done", "idle", "polling"), "green"),
    **dict.fromkeys(("running", "busy"), "cyan"),
    **dict.fromkeys(("skipped", "paused", "maintenance", "stopping", "waiting"), "yellow"),
    **dict.fromkeys(("cancelled", "expired", "no"), "yellow"),
    **dict.fromkeys(("failed", "timeout", "memory", "killed", "lost", "failing"), "red"),
}


def fitted(columns: Sequence[Column], rows: Sequence[Sequence[Cell]]) -> list[str]:
    room = shutil.get_terminal_size().columns
    lines = [
        [_short(cell, column) for cell, column in zip(row, columns, strict=True)] for row in rows
    ]
    kept = [at for at in range(len(columns)) if any(line[at] for line in lines)]
    lines.insert(0, [column.heading.upper() for column in columns])
    widths = _widths(columns, {at: max(cell_len(ln[at]) for ln in lines) for at in kept}, room)
    return [
        _GAP.join(_drawn(line[at], columns[at], widths[at], not number) for at in widths).rstrip()
        for number, line in enumerate(lines)
    ]


def wrapped(text: str, margin: int) -> list[str]:
    """Lines that leave so much room. A longer word stays whole, since it may be a path."""
    room, (first, *words) = shutil.get_terminal_size().columns - margin, text.split(" ")
    lines = [first]
    for word in words:
        if cell_len(f"{lines[-1]} {word}") > room:
            lines.append(word)
        else:
            lines[-1] += f" {word}"
    return lines


def _widths(columns: Sequence[Column], wanted: dict[int, int], room: int) -> dict[int, int]:
    """By position. Optional columns go first, from the right, and then the widest are cut."""

    def excess(least: int | None) -> int:
        cut = (
            min(w, least or columns[at].least) if columns[at].least else w
            for at, w in widths.items()
        )
        return sum(cut) + len(_GAP) * (len(widths) - 1) - room

    widths = {at: min(width, room) for at, width in wanted.items()}
    for at in [at for at in reversed(widths) if columns[at].optional]:
        if excess(None) > 0:
            del widths[at]
    while excess(_SHORTEST) > 0 and len(widths) > 1:
        widths.popitem()
    while excess(room) > 0:
        cuttable = [at for at in widths if columns[at].least and widths[at] > _SHORTEST]
        widths[max(cuttable, key=lambda at: widths[at] / columns[at].least)] -= 1
    return widths


def _short(cell: Cell, column: Column) -> str:
    if isinstance(cell, Moment):
        moment, now = moment_of(cell.instant, cell.zone), datetime.now(cell.zone)
        form = "%H:%M:%S" if moment.date() == now.date() else "%b %d %H:%M"
        if abs(moment - now).days > 180:
            form = "%Y-%m-%d"
        return moment.strftime(form + " %Z" * cell.names_zone)
    if isinstance(cell, int) and column.kind == "number":
        return f"{cell:,}"
    return "" if cell is None else printable(str(cell)).replace("\t", " ")


def _drawn(text: str, column: Column, width: int, is_heading: bool) -> str:
    if cell_len(text) > width:
        is_dotted = column.kind == "dotted" and not is_heading
        text = f"…{_end_of(text, width - 1)}" if is_dotted else f"{_start_of(text, width - 1)}…"
    padding = " " * (width - cell_len(text))
    if is_heading:
        text = styled(text, bold=True)
    elif column.kind == "state" and (colour := _COLOURS.get(text.partition(" ")[0])):
        text = styled(text, colour)
    return padding + text if column.kind == "number" else text + padding


def _end_of(name: str, width: int) -> str:
    """From a dot on, if there is one."""
    end = _start_of(name[::-1], width)[::-1]
    return end if name.endswith(f".{end}") else end.partition(".")[2] or end


def _start_of(text: str, width: int) -> str:
    text = text[: 2 * width]  # A character may also take no room at all.
    while cell_len(text) > width:
        text = text[:-1]
    return text
