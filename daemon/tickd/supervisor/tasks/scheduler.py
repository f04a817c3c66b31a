"""Deciding that a task runs: at its slots, at the start, after another task, or by hand."""

import math
import time
from collections.abc import Iterable

from tickd.model.config import Config
from tickd.model.errors import TickdError
from tickd.model.ids import short_id
from tickd.model.run import Cause
from tickd.model.task import APP, Task
from tickd.model.text import suggest
from tickd.processes.table import boot_id, identify
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.tasks.clock_watcher import ClockWatcher
from tickd.supervisor.tasks.executor import BURST
from tickd.supervisor.tasks.followers import Followers
from tickd.supervisor.tasks.late_starts import can_outlast_supervisor, may_start_after_all
from tickd.supervisor.tasks.recovery import orphaned_runs
from tickd.supervisor.tasks.run import Run
from tickd.supervisor.tasks.runs import Runs
from tickd.timing.agenda import Agenda, Due, Mark
from tickd.timing.schedule import INSTANT, schedule_of


class Scheduler:
    """`unstarted` names the parts, "file" and "app", whose `at_start` tasks are still to fire."""

    def __init__(self, context: Context, runs: Runs) -> None:
        self.unstarted = {"file", "app"}
        self.followers = Followers()
        self.last_tick = context.launch.began
        self._context = context
        self._runs = runs
        self._role = context.launch.role
        self._minute = context.launch.began // 60 * 60
        self.timekeeper = ClockWatcher(context)
        horizon = self._minute + 60 - INSTANT if self._role == "once" else math.inf
        self._agenda = Agenda(context.host, horizon, self.timekeeper.log, self._was_missed)
        self._excused_since = math.inf
        self._lead = (math.inf, 0.0)

    @property
    def next_start(self) -> float:
        """When `start_due` next has work, by the wall clock."""
        if self._context.holds.stopping:
            return math.inf
        start = self._agenda.next_start
        if start != self._lead[0]:
            self._lead = (start, _lead_for(self._agenda.next_tasks()))
        return start - self._lead[1]

    def plan(self, excuse: bool = False) -> None:
        """Take the tasks of the present configuration. An excused delay misses no slot."""
        if self._role not in ("run", "once"):
            return
        context, config = self._context, self._context.config
        now, step = self.timekeeper.read_clock()
        if self._agenda.follow_clock(now, step):
            self.last_tick = now
        tasks = [task for task in config.tasks if _is_ready(task, config)]
        self.followers.plan(tasks)
        new_from = self._minute - INSTANT if self._role == "once" else now
        with context.recorder.step():
            marks = context.recorder.marks()
            zone, is_hosts = config.settings.timezone, not config.settings.explicit_timezone
            moved = self._agenda.plan(tasks, zone, marks, now, new_from, is_hosts)
            context.recorder.move_marks(moved)
            self.timekeeper.save(now)
            if self._role == "run" and config.complete and not _has_bad_crontab(config):
                # A task that comes back one day has not missed the slots in between.
                timed = {task.name for task in tasks if task.cron or task.every}
                context.recorder.move_marks(dict.fromkeys(marks.keys() - timed))
            self._fire_starts(tasks)
            if config.complete:
                self._start_late_followers(now)
        self._lead = (math.inf, 0.0)
        if excuse:
            self._excused_since = self.last_tick

    def adopt_orphans(self) -> None:
        """Take on the runs of dead supervisors."""
        context = self._context
        if self._role not in ("run", "once") or context.holds.stopping:
            return
        app_may_come = not context.config.complete and "app" not in context.problems
        with context.recorder.step(durable=False):
            waiting = []
            for run in orphaned_runs(context):
                task = context.tasks.get(run.task.name)
                ready = task is not None and _is_ready(task, context.config)
                # One that has ended is closed with its task's hooks, so it waits for the app.
                ended = not run.child or run.phase == "closing"
                early = not ready if can_outlast_supervisor(run) else ended and not task
                if run.id in self._runs or (app_may_come and early):
                    continue
                if task and ready and can_outlast_supervisor(run):
                    waiting.append((run, task))
                    continue
                if run.child:
                    context.log("info", "task.adopted", **run.labels, pid=run.child.process.pid)
                self._runs.resume(run)
            order = {name: n for n, name in enumerate(context.tasks)} if waiting else {}
            for run, task in sorted(waiting, key=lambda w: (w[0].due, order[w[1].name])):
                self._admit_again(run, task)

    def _admit_again(self, old: Run, task: Task) -> None:
        """A run that another supervisor never started begins afresh, and keeps its claim."""
        context = self._context
        if not may_start_after_all(old, task, context):
            return self._runs.resume(old)
        claimed = old.claimed or old.phase not in ("filtering", "claiming")
        run = Run(old.id, task, old.due, old.cause, claimed=claimed)
        if old.hook_spool:  # Nobody can learn that filter's answer, and its files bear the old id.
            run.id = short_id()
            context.recorder.track(old.id, lambda: None)
        if old.child:
            context.guard.watch(old.child, lambda child: None)
            context.guard.end(old.child, "killed", "its supervisor died", grace=0)
        self._runs.admit(run)

    def start_due(self) -> None:
        """One transaction holds every slot that is due now, and is on disk before any spawn."""
        (now, step), recorder = self.timekeeper.read_clock(), self._context.recorder
        jumped = self._agenda.follow_clock(now, step)
        if jumped:
            self.last_tick, self._excused_since = now, math.inf
        if (self.timekeeper.follow_zones() or jumped) and not self._context.holds.stopping:
            self.plan()
            return  # The clock has moved on meanwhile, and the loop comes straight back.
        due = self._take_due(now) if self.next_start <= now else []
        self.last_tick, self._excused_since = now, math.inf
        if not due and not self._runs.can_advance:
            return
        with recorder.step(durable=bool(due) or self._runs.wants_to_start):
            for slots in due:
                self._admit(slots)
            self._runs.advance()
        self._runs.execution.start_planned()

    def _admit(self, due: Due) -> None:
        task, first, last, signature, missed = due
        taken = self._context.recorder.take_slots(task.name, Mark(last, signature))
        if taken >= last:
            return
        if not missed:
            return self._runs.admit(Run(short_id(), task, first, "schedule"))
        if taken >= first:  # A `--once` call has seen to some of them.
            schedule = schedule_of(task, self._context.config.settings.timezone)
            first, missed = schedule.after(taken) or last, schedule.span(taken, last)[0]
        self._miss(task, "schedule", first, last, missed)

    def _was_missed(self, task: str, slot: float) -> bool:
        found = self._context.recorder.read(lambda j: j.history.records(task, limit=1)) or ()
        return any(r.reason == "missed" and (r.last_due or r.due) == slot for r in found)

    def _miss(self, task: Task, cause: Cause, first: float, last: float | None, count: int) -> None:
        run = Run(short_id(), task, first, cause, reason="missed", count=count)
        run.last_due = last if count > 1 else None
        self._runs.admit(run)

    def _take_due(self, now: float) -> list[Due]:
        """A crowd is decided and journalled just ahead, so that its slot is spent on spawning."""
        start = self._agenda.next_start
        if start > now:
            if any(run.holds_lock for run in self._runs):  # It may yet be free in time.
                self._lead = (start, 0.0)
                return []
            self._runs.execution.hold_for(start - now)
        return self._agenda.take_due(max(now, start), self._excused_since)

    def trigger(self, name: str, run_id: str, cause: Cause = "trigger") -> None:
        context = self._context
        task, environment = context.tasks.get(name), context.config.location.environment
        if task is None:
            raise TickdError(
                f'the supervisor has no task "{name}"'
                + (suggest(name, context.tasks) or "; if it is new, run `tickd restart`")
            )
        if cause == "trigger" and not task.runs_in(environment):
            raise TickdError(f'"{name}" does not run in the environment "{environment}"')
        if context.holds.stopping:
            raise TickdError("the supervisor is stopping")
        ended = context.recorder.read(lambda journal: journal.history.find(run_id))
        if not ended and run_id not in self._runs:  # A request may be repeated.
            self._runs.admit(Run(run_id, task, round(time.time(), 3), cause))

    def start_followers(self, run: Run) -> None:
        if run.status == "ok":
            self._start(self.followers.of(run.task.name), run.due, "follows")
            if not self._context.config.complete:
                self.followers.remember(run.task.name, run.due, time.time())

    def _start_late_followers(self, now: float) -> None:
        """As with late slots, only the latest runs, and only within `catch_up`."""
        for task, past in self.followers.take_unheard():
            if _part_of(task) != "app":
                continue
            if 0 < task.catch_up < now - past.ended:
                self._miss(task, "follows", past.first, past.last, past.count)
                continue
            if past.count > 1:
                self._miss(task, "follows", past.first, past.last_but_one, past.count - 1)
            self._start([task], past.last, "follows")

    def _fire_starts(self, tasks: list[Task]) -> None:
        for part in sorted(self.unstarted, reverse=True):
            if part == "app" and not self._context.config.complete:
                continue
            self.unstarted.remove(part)
            starters = [t for t in tasks if (t.at_start or t.at_boot) and _part_of(t) == part]
            # `--once` starts every minute, which is not what anybody means by a start.
            always = {task.name for task in starters if task.at_start and self._role == "run"}
            if len(always) < len(starters) and not self._is_first_since_boot(part):
                starters = [task for task in starters if task.name in always]
            self._start(starters, round(time.time(), 3), "start")

    def _is_first_since_boot(self, part: str) -> bool:
        # A container shares its host's boot id, but has a first process of its own.
        boot, recorder = f"{boot_id()} {identify(1).started}".encode(), self._context.recorder
        first = recorder.note(f"boot {part}") != boot
        recorder.write_note(f"boot {part}", boot)
        return first

    def _start(self, tasks: Iterable[Task], due: float, cause: Cause) -> None:
        zone = self._context.config.settings.timezone
        for task in tasks:
            if schedule_of(task, zone).allows(time.time()):
                self._runs.admit(Run(short_id(), task, due, cause))


def _lead_for(tasks: list[Task]) -> float:
    """Only processes can be held back until the slot: an enqueue or a ping would go out early."""
    if len(tasks) < BURST or any(task.job or task.hooks.ping_before for task in tasks):
        return 0.0
    return min(len(tasks) * 0.0004, 0.2)


def _part_of(task: Task) -> str:
    return "app" if task.origin == APP or task.action.kind == "job" else "file"


def _is_ready(task: Task, config: Config) -> bool:
    return task.runs_in(config.location.environment) and (
        config.complete or _part_of(task) == "file"
    )


def _has_bad_crontab(config: Config) -> bool:
    return any(not problem.warning for problem in config.problems)
