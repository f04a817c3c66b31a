"""Which of a worker's places are free, and how many of them to fill now."""

import math
import time
from collections import deque

from tickd.model.config import Pool
from tickd.worker.attempt import Attempt

# Jobs that start together end together, and the worker would be idle while all of them are settled
# and replaced. So if jobs are long, the places are filled in groups.
_LONG_JOB = 0.02
_GROUPS, _SMALLEST_GROUP = 16, 6
# Jobs that were passed over are first in line again. A pause lets a side worker take them, and it
# grows with their number, so that claiming them again and again never burdens the store.
_SHORTEST_PAUSE, _PAUSE_FOR_EACH, _LONGEST_PAUSE = 0.05, 0.002, 0.5


class Places:
    def __init__(self, pool: Pool) -> None:
        self.taken: dict[int, Attempt] = {}
        self.given_up = 0
        self._rest = pool.rest
        # The last to be freed is the first to be filled, so that few threads are needed.
        self._free = list(reversed(range(pool.concurrency)))
        self._resting: deque[tuple[float, int]] = deque()
        self._group = max(pool.concurrency // _GROUPS, _SMALLEST_GROUP)
        self._one_at_a_time = self._jobs_are_long = False
        self._paused_until = 0.0

    @property
    def rested_in(self) -> float:
        until = self._paused_until or (self._resting[0][0] if self._resting else math.inf)
        return max(until - time.monotonic(), 0.0)

    def end_rests(self) -> None:
        if self._paused_until and not self.rested_in:
            self._paused_until, self._jobs_are_long = 0.0, False  # Claim enough to get past them.
        while self._resting and not self.rested_in:
            self._free.append(self._resting.popleft()[1])

    def to_fill(self, most: float) -> list[int]:
        """The places to claim for. Only one after a job that ran alone, as more such may follow."""
        if self._paused_until:
            return []
        if self._jobs_are_long:
            most = min(most, self._group)
        if self._one_at_a_time:
            most = min(most, not self.taken)
        return self._free[::-1][: int(min(max(most, 0), len(self._free)))]

    def note_empty_queues(self) -> None:
        """Ask for all free places next, since after a crash the store may hold a job in any."""
        self._one_at_a_time = self._jobs_are_long = False

    def take(self, attempts: list[Attempt], one_at_a_time: bool = False) -> None:
        self._one_at_a_time = one_at_a_time
        self.taken |= {attempt.claim.place: attempt for attempt in attempts}
        self._free = [place for place in self._free if place not in self.taken]

    def pause(self, passed_over: int) -> None:
        seconds = min(_SHORTEST_PAUSE + passed_over * _PAUSE_FOR_EACH, _LONGEST_PAUSE)
        self._paused_until = time.monotonic() + seconds

    def free(self, place: int) -> None:
        self._jobs_are_long = self.taken.pop(place).duration > _LONG_JOB
        if self._rest:
            self._resting.append((time.monotonic() + self._rest, place))
        else:
            self._free.append(place)

    def give_up(self, place: int) -> bool:
        """Stop using the place. False if no place is left."""
        del self.taken[place]
        self.given_up += 1
        return bool(self.taken or self._free or self._resting)
