"""Keeping running jobs in touch with the store: their progress goes out, and cancels come in."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from tickd.stores.contract import Lookup
from tickd.worker.attempt import Attempt
from tickd.worker.side_calls import SideCalls

VISIT_EVERY = 0.25


@dataclass(eq=False)
class Monitor:
    _owner: str
    _lookup: Lookup
    _side_calls: SideCalls

    def __post_init__(self) -> None:
        self._due = 0.0
        self._stored: dict[Attempt, dict[str, bytes]] = {}

    @property
    def due_in(self) -> float:
        return max(self._due - time.monotonic(), 0.0)

    def visit(self, attempts: Sequence[Attempt]) -> list[Attempt]:
        """Returns those that are to be cancelled. An outage only delays this."""
        began, requests = time.monotonic(), set()
        self._stored = {each: self._stored[each] for each in attempts if each in self._stored}
        with self._side_calls.trying("store progress and fetch cancel requests"):
            requests = self._lookup.cancel_requests()
            for attempt in attempts:
                self._store_progress(attempt)
        now = time.monotonic()
        self._due = now + max(VISIT_EVERY, 4 * (now - began))
        cancelled = [attempt for attempt in attempts if attempt.claim.id in requests]
        for attempt in cancelled:
            attempt.note_cancel_request()
        return cancelled

    def _store_progress(self, attempt: Attempt) -> None:
        fields = attempt.current._fields()
        if fields and fields != self._stored.get(attempt):
            self._lookup.write_record(self._owner, attempt.claim, fields)
            self._stored[attempt] = fields
