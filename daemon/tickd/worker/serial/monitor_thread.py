"""The monitor in a thread of its own, since the job has the main one."""

from dataclasses import dataclass

from tickd.worker import greenlets
from tickd.worker.attempt import Attempt
from tickd.worker.event_loop import EventLoop
from tickd.worker.monitor import VISIT_EVERY, Monitor
from tickd.worker.serial.timeout import Timeout
from tickd.worker.sleeper import Sleeper

_IDLE_SLEEP = 3600.0


@dataclass(eq=False)
class MonitorThread:
    _monitor: Monitor
    _event_loop: EventLoop
    _timeout: Timeout

    def __post_init__(self) -> None:
        self._sleeper = Sleeper()
        self._attempt: Attempt | None = None
        self._interrupted: Attempt | None = None
        self._had_work = self._is_asleep = False

    def start(self) -> None:
        greenlets.start_like_the_app(self._run)

    def watch(self, attempt: Attempt | None) -> None:
        self._attempt, self._had_work = attempt, True
        if self._is_asleep:
            self._is_asleep = False
            self._sleeper.wake()

    def _run(self) -> None:
        """A short job ends before the first visit, and so costs the store nothing."""
        while True:
            self._is_asleep = True
            if not (self._had_work or self._attempt):
                self._sleeper.sleep(_IDLE_SLEEP)
            self._had_work = self._is_asleep = False
            before = self._attempt
            self._sleeper.sleep(max(self._monitor.due_in, VISIT_EVERY / 2))
            self._timeout.free_main_thread()
            if before and self._attempt is before and self._monitor.visit([before]):
                self._interrupt_once(before)

    def _interrupt_once(self, attempt: Attempt) -> None:
        if attempt is not self._interrupted and self._event_loop.cancel(attempt.current):
            self._interrupted = attempt
