"""Whether a run that has not started still may: by its windows, and after a stop or a crash."""

import time

from tickd.model.task import Task
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.tasks.run import WAITING, Run
from tickd.timing.schedule import Schedule, schedule_of

CLOSED = "its window had closed"
# A slot whose successor is this near would give way to it before any supervisor is back.
_QUICKEST_RETURN = 10.0


def is_outside_window(run: Run, context: Context) -> bool:
    task = run.task
    if run.by_hand or not (task.between or task.unless_between):
        return False
    now = time.time()
    # A crowd is decided a moment before its slot.
    return not _schedule(task, context).open_for(run.due if 0 < run.due - now < 1 else now)


def can_outlast_supervisor(run: Run) -> bool:
    """An `at_start` task fires again anyway, and whoever triggered a run awaits an answer."""
    return run.phase in WAITING and run.cause in ("schedule", "follows")


def is_worth_leaving(run: Run, context: Context) -> bool:
    """Whether a stop should leave it in the journal, for the next supervisor to start."""
    if not can_outlast_supervisor(run) or run.recovered or context.launch.role == "test":
        return False
    now = time.time()
    return _schedule(run.task, context).after(now, now + _QUICKEST_RETURN) is None


def may_start_after_all(run: Run, task: Task, context: Context) -> bool:
    """For one that was left: as with late slots, only the latest, and only within `catch_up`."""
    now = time.time()
    if 0 < task.catch_up < now - max(run.since, run.due + task.jitter):
        return False
    mark = context.recorder.read(lambda journal: journal.mark_of(task.name))
    return not mark or _schedule(task, context).after(mark.until, now) is None


def _schedule(task: Task, context: Context) -> Schedule:
    return schedule_of(task, context.config.settings.timezone)
