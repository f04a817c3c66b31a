"""Telling the app's listeners of an event. One that fails is logged, and fails no job."""

from dataclasses import dataclass

from tickd.app.listeners import listeners
from tickd.model.errors import describe
from tickd.worker.event_loop import EventLoop
from tickd.worker.exceptions import traceback_of
from tickd.worker.log import WorkerLog
from tickd.worker.stop_conditions import StopConditions


@dataclass(eq=False)
class Emitter:
    _log: WorkerLog
    _event_loop: EventLoop
    _stop: StopConditions

    def emit(self, event: object) -> bool:
        """False if a listener returned False."""
        agreed = True
        for listener in listeners.get(type(event), ()):
            try:
                agreed &= self._event_loop.result_of(listener(event)) is not False
            except Exception as error:
                self.log_failure(event, error)
                self._stop.after_error(error)
        return agreed

    def log_failure(self, event: object, error: BaseException) -> None:
        details = {"error": describe(error)[:2000], "traceback": traceback_of(error)[-8000:]}
        self._log("error", "listener.failed", {"listening_to": type(event).__name__, **details})
