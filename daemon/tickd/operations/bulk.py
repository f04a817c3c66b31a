"""An action on many jobs. It goes in batches, so that workers never wait long for the store."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeVar

from tickd.stores.contract import BULK, Store

T = TypeVar("T")


class Tally(NamedTuple):
    """How far the action has got."""

    done: int = 0
    seen: int = 0
    total: int | None = None
    along: int = 0
    """Of a cancel's `done`: the jobs that went with their chain or batch."""
    to_follow: int = 0
    """The jobs that may yet go with theirs."""
    stayed: int = 0
    """The unique jobs that a retry left failed."""


def in_batches(
    chosen: Iterable[tuple[Store, Iterable[T]]],
    act: Callable[[Store, Sequence[T]], int],
    total: int | None,
) -> Iterator[Tally]:
    """Nothing is done beyond the last tally that is asked for."""
    yield (tally := Tally(total=total))
    for store, jobs in chosen:
        rest = iter(jobs)
        while batch := list(islice(rest, BULK)):
            yield (tally := Tally(tally.done + act(store, batch), tally.seen + len(batch), total))
