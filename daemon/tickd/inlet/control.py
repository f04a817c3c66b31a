"""What the inlet is told, by its supervisor or by a signal, and what it reports."""

import os
import signal
import time
from collections.abc import Iterable

from tickd.ipc.inlet import (
    LONGEST_ERROR,
    MOST_QUEUES,
    InletReport,
    InletState,
    read_orders,
    write_report,
)
from tickd.model.text import printable, shorten

_STOPS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP)
_LOOK_EVERY = 0.1


class Control:
    def __init__(self, page: int, supervisor: int) -> None:
        self.taken = 0
        self._page = page
        self._supervisor = supervisor
        self._is_signalled = False

    @property
    def must_stop(self) -> bool:
        is_orphaned = os.getppid() != self._supervisor
        return self._is_signalled or is_orphaned or read_orders(self._page).stop

    @property
    def is_paused(self) -> bool:
        return read_orders(self._page).pause

    def take_signals(self) -> None:
        for number in _STOPS:
            signal.signal(number, self._on_signal)
        # `systemctl kill` sends it to every process of the unit, and the supervisor passes it on.
        signal.signal(signal.SIGUSR2, lambda *_: None)

    def report(self, state: InletState, error: str = "", queues: Iterable[str] = ()) -> None:
        error, named = shorten(printable(error), LONGEST_ERROR), tuple(sorted(queues)[:MOST_QUEUES])
        write_report(self._page, InletReport(state, time.monotonic(), self.taken, error, named))

    def sleep(self, seconds: float) -> None:
        """Sleep, but wake early if the orders change."""
        until, was_paused = time.monotonic() + seconds, self.is_paused
        while (left := until - time.monotonic()) > 0:
            if self.must_stop or self.is_paused != was_paused:
                return
            time.sleep(min(left, _LOOK_EVERY))

    def _on_signal(self, *_: object) -> None:
        self._is_signalled = True
