"""Asking the store again on a run's behalf, until its slot is too late."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.timers import Timers
from tickd.supervisor.tasks.run import Report, Run

RETRY_EVERY = 0.3
_ANSWER_TIMEOUT = 30.0


@dataclass(eq=False)
class StoreRetries:
    _pause_state: PauseState
    _timers: Timers
    _report: Report

    def __post_init__(self) -> None:
        self._latest: dict[str, Run] = {}

    def until_answered(self, run: Run, then: Callable[[object], None]) -> Callable[[object], None]:
        """The callback for the store's answer. After a failure, the run repeats its phase."""
        task, phase = run.task, run.phase
        self._supersede_older(run)
        start = run.due + task.jitter if phase == "claiming" else run.since

        def try_again() -> None:
            too_late = run.superseded or 0 < task.catch_up < time.time() - start
            give_up = too_late or self._pause_state.stopping
            self._report(run, "store_down" if give_up else "unblocked")

        def answered(answer: object) -> None:
            if run.phase != phase:
                return
            self._timers.cancel((run, "silence"))
            run.store_failed = isinstance(answer, Exception)
            if run.store_failed:
                self._timers.after(RETRY_EVERY, run, try_again)
            else:
                then(answer)

        # A store has its own timeouts, but a user's mutex may have none.
        timeout = min(task.catch_up or _ANSWER_TIMEOUT, _ANSWER_TIMEOUT) + 10
        self._timers.after(timeout, (run, "silence"), partial(self._report, run, "store_down"))
        return answered

    def cancel(self, run: Run) -> None:
        self._timers.cancel((run, "silence"))
        if self._latest.get(run.task.name) is run:
            del self._latest[run.task.name]

    def _supersede_older(self, run: Run) -> None:
        """Of several late slots only the latest runs, here as after a suspend."""
        name = run.task.name
        if run.cause == "schedule" and (other := self._latest.setdefault(name, run)) is not run:
            older, newer = sorted((other, run), key=lambda one: one.due)
            older.superseded, self._latest[name] = True, newer
