"""How many more messages the inlet may take.

It counts only its own jobs that wait for a worker. So it needs to know nothing of queues, pools or
limits, and other senders' jobs cannot starve it.
"""

import heapq
import time
from collections import deque

from tickd.model.job import NewJob
from tickd.stores.contract import Lookup

# A job with a longer delay is no backlog, and a million of them would fill our memory.
_FOLLOW_DELAYS_UP_TO = 900.0
_MOST_STILL_WAITING = 20


class Prefetch:
    def __init__(self, lookup: Lookup, size: int) -> None:
        self.full_queues: set[str] = set()
        """The queues in which the last call of `room` found jobs still waiting."""
        self._lookup = lookup
        self._size = size
        self._ready: deque[str] = deque()
        self._delayed: list[tuple[float, str]] = []

    def add(self, job: NewJob) -> None:
        if job.delay <= _FOLLOW_DELAYS_UP_TO:
            heapq.heappush(self._delayed, (time.monotonic() + job.delay, job.id))

    def room(self, wanted: int) -> int:
        """How many messages may be taken, up to `wanted`. It looks up no more jobs than it must."""
        while self._delayed and self._delayed[0][0] <= time.monotonic():
            self._ready.append(heapq.heappop(self._delayed)[1])
        still_waiting, self.full_queues = 0, set()
        while self._size - len(self._ready) < wanted:
            if still_waiting >= min(len(self._ready), _MOST_STILL_WAITING):
                break
            if (job := self._lookup.find(self._ready[0])) and job.state == "ready":
                self._ready.rotate(-1)
                self.full_queues.add(job.queue)
                still_waiting += 1
            else:
                self._ready.popleft()
        return max(min(self._size - len(self._ready), wanted), 0)
