"""Whose turn it is at a gate, by the rules in `Jobs.step`. redis/lua/gates.lua has the same.

A gate's offers are one row of `locks`. An offer only makes a job wait in line for a limited time,
so a worker that ignores offers cannot strand a job.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from sqlite3 import Connection

import msgspec
from msgspec import Struct

from tickd.stores.contract import LONGEST_OFFER, OFFER_MEMORY, SHORTEST_OFFER


class _Offer(Struct, array_like=True):
    due: float
    until: float


class _Queue(Struct):
    """The offers to one queue, by job id. `patience` is how long the next one lasts."""

    offers: dict[str, _Offer] = {}
    patience: float = SHORTEST_OFFER


class Offers:
    def __init__(self, stored: str, now: float) -> None:
        self.queues = msgspec.json.decode(stored, type=dict[str, _Queue])
        self._now = now

    def make(self, queue: str, job_id: str, due: float, width: int) -> None:
        """A queue that has let an offer lapse gets no other until one of its workers comes."""
        ours = self.queues.setdefault(queue, _Queue())
        if len(ours.offers) < width and all(map(self._stands, ours.offers.values())):
            ours.offers[job_id] = _Offer(due, self._now + ours.patience)

    def give_way(self, queue: str, job_id: str, due: float, free: int, own: Sequence[str]) -> float:
        """Until when the free places are kept for older jobs; 0 if this job may have one."""
        ahead = [
            offer.until
            for name, theirs in self.queues.items()
            for other, offer in theirs.offers.items()
            if name not in own and (offer.due, other) < (due, job_id) and self._stands(offer)
        ]
        if len(ahead) < free:
            return 0.0
        ours, until = self._answer(queue, job_id), min(ahead)
        start = min(until, self._now + LONGEST_OFFER)
        ours.offers[job_id] = _Offer(due, start + ours.patience)
        return until

    def note_parked(self, queue: str, job_id: str) -> None:
        if ours := self.queues.get(queue):
            if not all(map(self._stands, ours.offers.values())):
                ours.patience = min(2 * ours.patience, LONGEST_OFFER)
            self._answer(queue, job_id)

    def note_claimed(self, queue: str, job_id: str) -> None:
        ours = self._answer(queue, job_id)
        ours.patience = SHORTEST_OFFER
        if not ours.offers:
            del self.queues[queue]

    def _answer(self, queue: str, job_id: str) -> _Queue:
        """A worker of the queue has come to this job, which ends its offer and the lapsed ones."""
        ours = self.queues.setdefault(queue, _Queue())
        ours.offers = {k: o for k, o in ours.offers.items() if k != job_id and self._stands(o)}
        return ours

    def _stands(self, offer: _Offer) -> bool:
        # An offer that ends impossibly late was made before the clock was set back.
        return self._now < offer.until <= self._now + 2 * LONGEST_OFFER


@contextmanager
def offers_at(db: Connection, gate: str, now: float) -> Iterator[Offers]:
    name = f"offers:{gate}"
    row = db.execute("SELECT owner FROM locks WHERE name = ?", (name,)).fetchone()
    before = row[0] if row else "{}"
    yield (offers := Offers(before, now))
    if (after := msgspec.json.encode(offers.queues).decode()) == before:
        return
    if offers.queues:
        db.execute("REPLACE INTO locks VALUES (?, ?, ?)", (name, after, now + OFFER_MEMORY))
    else:
        db.execute("DELETE FROM locks WHERE name = ?", (name,))
