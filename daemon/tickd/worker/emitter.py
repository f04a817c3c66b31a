"""Telling the app's listeners of an event. One that fails is logged, and fails no job."""

from dataclasses import dataclass
from types import CoroutineType

from tickd.app import framework
from tickd.app.listeners import listeners
from tickd.model.errors import describe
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
        for listener in listeners.get(type(event), ()):
            try:
                with framework.around_work():
                    agreed &= result_of(listener(event), awaiter) is not False
            except Exception as error:
                self.log_failure(event, error)
        return agreed

    async def aemit(self, event: object) -> None:
        for listener in listeners.get(type(event), ()):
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
