"""What a table is made of, and how each column gives way on a narrow terminal."""

from datetime import tzinfo
from typing import Literal, NamedTuple


class Column(NamedTuple):
    heading: str
    kind: Literal["text", "number", "state", "dotted"] = "text"
    """A number is aligned right, a state is coloured, and a dotted name is cut at its start."""
    least: int = 0
    """How short it may be cut while there is an optional column to drop. 0 is never to cut it."""
    optional: bool = False


class Moment(NamedTuple):
    instant: float
    zone: tzinfo
    names_zone: bool = False
    """Whether a terminal is to show the zone, which is otherwise the configured one."""


Cell = str | int | Moment | None
