"""The journal's record of each run that has not ended, so that a crash loses none."""

import os
import time
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial

import msgspec
from msgspec.structs import replace

from tickd.model.task import Action, Task
from tickd.processes.table import ProcessId, ProcessTable, boot_id, identify, is_alive
from tickd.state.folder import StateFolder
from tickd.state.journal import LiveRun
from tickd.supervisor.output.spool import Spool
from tickd.supervisor.runtime.children import Child
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.tasks.run import Run

_NO_ACTION = Action("exec", ("",))
# The keys of a task that a run still has after a crash.
_LIMITS = ("timeout", "memory", "kill_after")
_EXCLUSION = ("overlap", "lock", "command_lock", "overlap_expires", "one_server", "background")

_decode = msgspec.json.Decoder(Run).decode


@dataclass(eq=False)
class RunJournal:
    _state: StateFolder
    _journal: JournalWriter

    def save(self, run: Run) -> None:
        self._journal.track(run.id, partial(_without_commands, run))

    def forget(self, run_id: str) -> None:
        self._journal.track(run_id, lambda: None)

    def ids(self) -> set[str]:
        """The live runs of every supervisor in this state folder."""
        return {live.id for live in self._read()}

    def forget_all_but(self, ours: Container[str]) -> None:
        """The image before this one may have been unable to take a run off the journal."""
        for live in self._read():
            if (live.boot, live.supervisor) == (boot_id(), _ourselves()) and live.id not in ours:
                self.forget(live.id)

    def is_held_elsewhere(self, lock: str) -> bool:
        """Whether a run of another process in this state folder, such as `--once`, has the lock."""
        for live in self._read(lock):
            if live.boot == boot_id() and live.supervisor != _ourselves():
                if is_alive(live.supervisor):
                    return True
                child = _decode(live.state).child
                if child and is_alive(child.process):
                    return True
        return False

    def orphans(self) -> Iterator[Run]:
        """The runs of dead supervisors. A run keeps its `child` if that process still lives."""
        table = cache(ProcessTable)
        for live in self._read():
            same_boot = live.boot == boot_id()
            if same_boot and is_alive(live.supervisor):
                continue
            run = _decode(live.state)
            run.recovered = True
            if run.phase == "running" and not run.spool:  # The journal may be a moment behind.
                path = os.path.join(self._state.spools, f"{run.id}.out")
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

    def _read(self, lock: str = "") -> list[LiveRun]:
        return self._journal.try_call(lambda journal: journal.live(lock)) or []


def restore_commands(run: Run, tasks: Mapping[str, Task]) -> None:
    """Give a recovered run its hooks back, if its task is still configured."""
    if run.task.action == _NO_ACTION and (task := tasks.get(run.task.name)):
        run.task = replace(task, **{key: getattr(run.task, key) for key in _EXCLUSION})


def _without_commands(run: Run) -> LiveRun | None:
    """The run as the journal keeps it. Its commands and variables may be secret, and stay out."""
    if run.phase == "over":
        return None
    kept = {key: getattr(run.task, key) for key in _LIMITS + _EXCLUSION}
    bare = replace(run, task=Task(run.task.name, _NO_ACTION, **kept), release=None)
    lock = run.task.lock_name if run.holds_lock else ""
    return LiveRun(run.id, boot_id(), _ourselves(), lock, msgspec.json.encode(bare))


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
