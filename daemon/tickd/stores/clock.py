"""Starting the jobs that had no delay, although the store's clock has been set back."""

import math
import time
from typing import Protocol

_TOLERANCE = 1.0


class Clock(Protocol):
    def now(self) -> float: ...

    def hasten(self, up_to: float) -> float:
        """Make due the unstarted jobs that have an `undelayed` id, and would be due by then.

        Returns the latest due that one of them had, or 0. Parked jobs may be left.
        """


class ClockKeeper:
    """It searches the delayed jobs once, and then only while the clock is behind where it was."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._reached = math.inf
        self._offset = -math.inf

    def check(self) -> None:
        now = self._clock.now()
        expected = (answered := time.monotonic()) + self._offset
        self._offset = now - answered
        if self._reached == math.inf:
            self._reached = self._clock.hasten(math.inf)
            return
        if expected > now + _TOLERANCE:
            self._reached = max(self._reached, expected + _TOLERANCE)
        if self._reached > now:
            self._clock.hasten(self._reached)
