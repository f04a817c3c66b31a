"""Adopting the runs of supervisors that have died, or that quit before they could start them."""

import time
from dataclasses import dataclass

from tickd.model.ids import short_id
from tickd.model.mode import Mode
from tickd.model.task import Task
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.children import Children
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.tasks.late_starts import can_outlast_supervisor
from tickd.supervisor.tasks.run import Run
from tickd.supervisor.tasks.run_journal import RunJournal
from tickd.supervisor.tasks.runs import Runs


@dataclass(eq=False)
class Recovery:
    _mode: Mode
    _active: ActiveConfig
    _pause_state: PauseState
    _log: Log
    _problems: Problems
    _children: Children
    _journal: JournalWriter
    _run_journal: RunJournal
    _runs: Runs

    def adopt_orphans(self) -> None:
        if not self._mode.schedules or self._pause_state.stopping:
            return
        config, tasks = self._active.config, self._active.tasks
        app_may_come = self._active.awaits_app(self._problems)
        with self._journal.transaction(durable=False):
            waiting = []
            for run in self._run_journal.orphans():
                task = tasks.get(run.task.name)
                ready = task is not None and config.can_start(task)
                # A run that has ended waits for the app, which may define its task's hooks.
                ended = not run.child or run.phase == "closing"
                early = not ready if can_outlast_supervisor(run) else ended and not task
                if run.id in self._runs or (app_may_come and early):
                    continue
                if task and ready and can_outlast_supervisor(run):
                    waiting.append((run, task))
                    continue
                if run.child:
                    self._log("info", "task.adopted", **run.labels, pid=run.child.process.pid)
                self._runs.resume(run)
            order = {name: n for n, name in enumerate(tasks)} if waiting else {}
            for run, task in sorted(waiting, key=lambda w: (w[0].due, order[w[1].name])):
                self._admit_again(run, task)

    def _admit_again(self, old: Run, task: Task) -> None:
        """A run that another supervisor never started begins afresh, and keeps its claim."""
        if not self._may_still_start(old, task):
            return self._runs.resume(old)
        claimed = old.claimed or old.phase not in ("filtering", "claiming")
        run = Run(old.id, task, old.due, old.cause, claimed=claimed)
        if old.hook_spool:  # That filter's answer is lost, and its files have the old id.
            run.id = short_id()
            self._run_journal.forget(old.id)
        if old.child:
            self._children.watch(old.child, lambda child: None)
            self._children.end(old.child, "killed", "its supervisor died", grace=0)
        self._runs.admit(run)

    def _may_still_start(self, run: Run, task: Task) -> bool:
        """As with late slots, only the latest, and only within `catch_up`."""
        now = time.time()
        if 0 < task.catch_up < now - max(run.since, run.due + task.jitter):
            return False
        mark = self._journal.try_call(lambda journal: journal.mark_of(task.name))
        return not mark or self._active.schedule_of(task).after(mark.until, now) is None
