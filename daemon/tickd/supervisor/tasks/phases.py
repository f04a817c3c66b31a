"""What the parts of a run's life may ask of the whole."""

from typing import Protocol

from tickd.model.run import Reason
from tickd.supervisor.tasks.results import ProcessResult
from tickd.supervisor.tasks.run import Phase, Run


class Flow(Protocol):
    def enter(self, run: Run, phase: Phase) -> None:
        """Move the run to a phase, whose work is done in the next step of the journal."""

    def wake(self, run: Run) -> None:
        """Do the work of the run's present phase again."""

    def save(self, run: Run) -> None: ...

    def skip(self, run: Run, reason: Reason, detail: str = "") -> None: ...

    def abort(self, run: Run, why: str, grace: float | None = None) -> None: ...

    def attempt_ended(self, run: Run, result: ProcessResult) -> None: ...
