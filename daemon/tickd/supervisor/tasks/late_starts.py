"""Whether a run that has not started still may: by its windows, and after a stop or a crash."""

import time

from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.tasks.phases import WAITING
from tickd.supervisor.tasks.run import Run

CLOSED = "its window had closed"
# No supervisor is back sooner than this, so a slot that is nearer would supersede the run.
_QUICKEST_RETURN = 10.0


def is_outside_window(run: Run, active: ActiveConfig) -> bool:
    task = run.task
    if run.by_hand or not (task.between or task.unless_between):
        return False
    now = time.time()
    # A burst is decided a moment before its slot.
    return not active.schedule_of(task).open_for(run.due if 0 < run.due - now < 1 else now)


def can_outlast_supervisor(run: Run) -> bool:
    """An `at_start` task fires again anyway, and whoever triggered a run awaits an answer."""
    return run.phase in WAITING and run.cause in ("schedule", "follows")


def is_worth_postponing(run: Run, active: ActiveConfig) -> bool:
    """Whether a stop should leave it in the journal, for the next supervisor to start."""
    if not can_outlast_supervisor(run) or run.recovered:
        return False
    now = time.time()
    return active.schedule_of(run.task).after(now, now + _QUICKEST_RETURN) is None
