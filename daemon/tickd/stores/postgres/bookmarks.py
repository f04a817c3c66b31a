"""Where a busy worker's search of each queue begins.

Claimed jobs stay at the head of the index until a vacuum, which any old transaction delays, and a
search from the start passes them all. So a busy worker searches on from its last job. That misses
jobs that were committed late or returned, so it also searches from the start: at intervals, and
before it concludes that nothing is ready.
"""

import time
from collections.abc import Sequence

from tickd.model.job import Claim

_BUSY_AFTER = 32
_SHORTEST, _LONGEST = 0.05, 2.0
_SHARE_OF_TIME = 1 / 20
_ORDINARY_COMMIT = 1.0


class Bookmarks:
    def __init__(self) -> None:
        self._last: dict[str, tuple[float, str]] = {}
        self._full_steps = 0
        self._good_until = self._began = 0.0
        self.in_use = False

    @property
    def are_good(self) -> bool:
        return self._full_steps >= _BUSY_AFTER and time.monotonic() < self._good_until

    def begin(self, queues: Sequence[str]) -> tuple[list[float] | None, list[str] | None]:
        """For each queue, the due and the id after which this step is to search."""
        self._began = time.monotonic()
        self.in_use = self.are_good
        if not self.in_use:
            return None, None
        last = [self._last.get(queue, (0.0, "")) for queue in queues]
        return [due for due, _ in last], [job_id for _, job_id in last]

    def note_full(self, queues: Sequence[str], newest: Claim, store_time: float) -> None:
        """After a step that has filled all its places. `newest` is its last claim."""
        self._full_steps += 1
        if not self.in_use:
            now = time.monotonic()
            lasts = (now - self._began) / _SHARE_OF_TIME
            self._good_until = now + min(max(lasts, _SHORTEST), _LONGEST)
        for queue in queues:
            if queue == newest.queue:
                self._last[queue] = (newest.due, newest.id)
                return
            self._last[queue] = (store_time - _ORDINARY_COMMIT, "")  # It had no more.

    def forget(self) -> None:
        self._full_steps = 0
        self._last.clear()
