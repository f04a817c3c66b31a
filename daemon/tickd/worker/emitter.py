"""Telling the app's listeners of an event. One that fails is logged, and fails no job."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import CoroutineType
from typing import Any

from tickd.app import framework
from tickd.app.current import running
from tickd.app.listeners import JobStopped, listeners
from tickd.model.errors import describe
from tickd.model.events import JobProcessed
from tickd.model.job_outcomes import LOGGED_TRACEBACK
from tickd.worker.event_loop import Awaiter, result_of
from tickd.worker.exceptions import traceback_of
from tickd.worker.log import WorkerLog
from tickd.worker.stop_conditions import StopConditions


@dataclass(eq=False)
class Emitter:
    _log: WorkerLog
    _stop: StopConditions

    def emit(self, event: object, awaiter: Awaiter) -> bool:
        """False if a listener returned False."""
        agreed = True
        for listener in _listeners_of(event):
            try:
                with framework.around_work():
                    agreed &= result_of(listener(event), awaiter) is not False
            except Exception as error:
                self.log_failure(event, error)
        return agreed

    async def aemit(self, event: object) -> None:
        for listener in _listeners_of(event):
            try:
                with framework.around_work():
                    if isinstance(answer := listener(event), CoroutineType):
                        await answer
            except Exception as error:
                self.log_failure(event, error)

    def log_failure(self, event: object, error: BaseException) -> None:
        details = {
            "error": describe(error)[:2000],
            "traceback": traceback_of(error)[-LOGGED_TRACEBACK:],
        }
        self._log("error", "listener.failed", {"listening_to": type(event).__name__, **details})
        self._stop.after_error(error)


def _listeners_of(event: object) -> Sequence[Callable[[Any], object]]:
    """The listeners for a job's end run in its context, which is how its own is found."""
    apps = listeners.get(type(event), ())
    job = running.get(None) if isinstance(event, (JobProcessed, JobStopped)) else None
    return (job._on_end, *apps) if job and job._on_end else apps
