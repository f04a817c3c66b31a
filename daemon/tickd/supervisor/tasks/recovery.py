"""Live runs in the journal: saving them, and finding those whose supervisor has died."""

import os
import time
from collections.abc import Container, Iterator
from functools import cache

import msgspec
from msgspec.structs import replace

from tickd.model.task import Action, Task
from tickd.processes.table import ProcessId, ProcessTable, boot_id, identify, is_alive
from tickd.state.journal import Journal, LiveRun
from tickd.supervisor.output.spool import Spool
from tickd.supervisor.runtime.children import Child
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.tasks.run import Run

_NOTHING = Action("exec", ("",))
_LIMITS = ("timeout", "memory", "kill_after")
_TURNS = ("overlap", "lock", "command_lock", "overlap_expires", "one_server", "background")

_decode = msgspec.json.Decoder(Run).decode


def as_live(run: Run) -> LiveRun | None:
    """The run without its commands and variables, which may be secret."""
    if run.phase == "over":
        return None
    kept = {key: getattr(run.task, key) for key in _LIMITS + _TURNS}
    bare = replace(run, task=Task(run.task.name, _NOTHING, **kept), release=None)
    lock = run.task.lock_name if run.holds_lock else ""
    return LiveRun(run.id, boot_id(), _ourselves(), lock, msgspec.json.encode(bare))


def with_commands(run: Run, context: Context) -> None:
    """Give a recovered run its hooks back, if its task is still configured."""
    if run.task.action == _NOTHING and (task := context.tasks.get(run.task.name)):
        run.task = replace(task, **{key: getattr(run.task, key) for key in _TURNS})


def is_held_elsewhere(lock: str, context: Context) -> bool:
    """Whether a run of another process in this state folder, such as `--once`, has the lock."""
    for live in context.recorder.read(lambda journal: journal.live(lock)) or ():
        if live.boot == boot_id() and live.supervisor != _ourselves():
            if is_alive(live.supervisor):
                return True
            child = _decode(live.state).child
            if child and is_alive(child.process):
                return True
    return False


def forget_ended(context: Context, runs: Container[str]) -> None:
    """The image before this one may have been unable to take a run off the journal."""
    for live in context.recorder.read(Journal.live) or ():
        if (live.boot, live.supervisor) == (boot_id(), _ourselves()) and live.id not in runs:
            context.recorder.track(live.id, lambda: None)


def orphaned_runs(context: Context) -> Iterator[Run]:
    """The runs of dead supervisors. Those whose process still lives have it as their child."""
    table = cache(ProcessTable)
    for live in context.recorder.read(Journal.live) or ():
        same_boot = live.boot == boot_id()
        if same_boot and is_alive(live.supervisor):
            continue
        run = _decode(live.state)
        run.recovered = True
        if run.phase == "running" and not run.spool:  # The journal may be a moment behind.
            path = os.path.join(context.state.spools, f"{run.id}.out")
            run.spool = Spool(path, "task.output", run.labels) if os.path.exists(path) else None
        if same_boot and run.phase == "running" and not run.child:
            run.child = _started_unrecorded(run, table())
        # A hook stays its child even if it has ended, so that it is not run again.
        child = run.child if same_boot else None
        if child and (
            is_alive(child.process) or child.ending or child.exited or run.phase == "closing"
        ):
            child.adopted = True
        else:
            run.child, run.started = None, 0.0
        yield run


def _started_unrecorded(run: Run, table: ProcessTable) -> Child | None:
    """The supervisor died between the spawn and the note of its pid."""
    process = table.leader_tagged(run.id)
    if process is None:
        return None
    task, age = run.task, max(0.0, time.time() - run.since)
    run.started_at, run.started = run.since, time.monotonic() - age
    return Child(process, run.started, run.id, task.timeout, task.memory, task.kill_after, True)


@cache
def _ourselves() -> ProcessId:
    return identify(os.getpid())
