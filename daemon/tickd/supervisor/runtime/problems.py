"""What is wrong right now: logged when it starts, and shown by `status` while it lasts."""

from functools import partial

from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.timers import Timers

_MAX_SHOWN = 50
_SHOW_LOSS_FOR = 3600.0


class Problems:
    def __init__(self, log: Log, timers: Timers) -> None:
        self._log = log
        self._timers = timers
        self.current: dict[str, str] = {}

    def __contains__(self, subject: str) -> bool:
        return subject in self.current

    def report(self, subject: str, event: str, message: str, **fields: object) -> None:
        if self.current.get(subject) != message:
            self.current[subject] = message
            self._log("error", event, **fields, error=message)

    def report_loss(self, subject: str, event: str, message: str, **fields: object) -> None:
        """For a loss, which has no end to wait for. It is shown for an hour."""
        self.clear(subject)
        self.report(subject, event, message, **fields)
        self._timers.after(_SHOW_LOSS_FOR, (self, subject), partial(self.clear, subject))

    def show(self, subject: str, message: str) -> None:
        """Show a problem without logging it."""
        self.current[subject] = message

    def show_for_task(self, kind: str, task: str, message: str) -> None:
        """For what is logged elsewhere. It is forgotten at a reload, which may have mended it."""
        if len(self.current) < _MAX_SHOWN:
            self.show(f"task {kind} {task}", f"task {task}: {message}")

    def clear_for_task(self, kind: str, task: str) -> None:
        self.clear(f"task {kind} {task}")

    def clear_for_tasks(self) -> None:
        self.current = {k: text for k, text in self.current.items() if not k.startswith("task ")}

    def clear(self, subject: str, event: str = "", **fields: object) -> None:
        if self.current.pop(subject, None) and event:
            self._log("info", event, **fields)
