"""Things to do later, on the monotonic clock."""

import heapq
import itertools
import math
import signal
import time
from collections.abc import Callable, Hashable


class Timers:
    """Setting a key again moves its timer."""

    def __init__(self) -> None:
        self._pending: dict[Hashable, tuple[int, Callable[[], None]]] = {}
        self._heap: list[tuple[float, int, Hashable]] = []
        self._serials = itertools.count()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._pending

    @property
    def next(self) -> float:
        while self._heap and not self._is_current(self._heap[0]):
            heapq.heappop(self._heap)
        return self._heap[0][0] if self._heap else math.inf

    def at(self, when: float, key: Hashable, callback: Callable[[], None]) -> None:
        serial = next(self._serials)
        self._pending[key] = (serial, callback)
        heapq.heappush(self._heap, (when, serial, key))
        if len(self._heap) > 2 * len(self._pending) + 64:
            self._heap = sorted(filter(self._is_current, self._heap))

    def after(self, seconds: float, key: Hashable, callback: Callable[[], None]) -> None:
        self.at(time.monotonic() + seconds, key, callback)

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        """On multiples of the period, so that periodic timers share their wake-ups."""

        def repeat() -> None:
            self.every(seconds, callback)
            callback()

        self.at((time.monotonic() // seconds + 1) * seconds, callback, repeat)

    def cancel(self, key: Hashable) -> None:
        self._pending.pop(key, None)

    def fire_due(self) -> None:
        now = time.monotonic()
        while self.next <= now:
            self._pending.pop(heapq.heappop(self._heap)[2])[1]()

    def _is_current(self, entry: tuple[float, int, Hashable]) -> bool:
        return entry[2] in self._pending and self._pending[entry[2]][0] == entry[1]


class Alarms(Timers):
    """Timeouts. One interval timer is armed for the nearest, and SIGALRM fires them."""

    _armed_for = math.inf

    def fire_due(self) -> None:
        self._armed_for = -math.inf
        super().fire_due()

    def arm(self) -> None:
        if (nearest := self.next) != self._armed_for:
            self._armed_for = nearest
            seconds = 0 if nearest == math.inf else max(nearest - time.monotonic(), 1e-4)
            signal.setitimer(signal.ITIMER_REAL, seconds)
