"""A large link or callback, cut up at its dispatch so that nobody has to hold all of it again.

A piece is a list of items. Those that make flows come first, with their full counts, so that no job
can end before its flows are whole, and no flow before its last job is queued.
"""

from collections.abc import Iterator, Sequence

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from tickd.flows.plan import PlannedJob
from tickd.model.flow import FlowUpdate
from tickd.model.job import Membership

PIECE_SIZE = 128 * 1024

Item = FlowUpdate | tuple[PlannedJob, Membership]

_encode = msgspec.msgpack.Encoder().encode  # JSON would grow by a third for each level of nesting.
decode_piece = msgspec.msgpack.Decoder(list[Item]).decode


def cut_into_pieces(
    updates: Sequence[FlowUpdate], jobs: Sequence[tuple[PlannedJob, Membership]]
) -> Iterator[bytes]:
    """`updates` make the link's flows. The first is made apart, and gets only its parts here."""
    piece, size = list[Raw](), 0
    for item in _items(updates, jobs):
        data = _encode(item)
        if piece and size + len(data) > PIECE_SIZE:
            yield _encode(piece)
            piece, size = [], 0
        piece.append(Raw(data))
        size += len(data)
    yield _encode(piece)


def _items(
    updates: Sequence[FlowUpdate], jobs: Sequence[tuple[PlannedJob, Membership]]
) -> Iterator[Item]:
    inner = updates[1:]
    yield from (replace(update, parts={}, due_in=None) for update in inner)
    for update in updates:
        yield from (FlowUpdate(update.id, parts={k: v}) for k, v in update.parts.items())
    empty = (update for update in inner if not update.counts.total)
    yield from (FlowUpdate(update.id, state=update.state, due_in=0.0) for update in empty)
    yield from jobs
