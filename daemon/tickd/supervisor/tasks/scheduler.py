"""Deciding that a task runs: at its slots, at the start, after another task, or by hand."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from tickd.model.errors import TickdError, errors_in
from tickd.model.ids import short_id
from tickd.model.run import Cause
from tickd.model.task import Task
from tickd.model.text import suggest
from tickd.processes.table import boot_id, identify
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.tasks.clock_watcher import ClockWatcher
from tickd.supervisor.tasks.executor import BURST, Executor
from tickd.supervisor.tasks.followers import Followers, Successes
from tickd.supervisor.tasks.run import Run
from tickd.supervisor.tasks.runs import Runs
from tickd.timing.agenda import Agenda, Due, Mark
from tickd.timing.schedule import INSTANT


@dataclass(kw_only=True)
class SchedulerShare:
    last_tick: float
    unstarted: set[str]
    """The parts, "file" and "app", whose `at_start` tasks are still to fire."""
    unheard: dict[str, Successes] = field(default_factory=dict)


@dataclass(eq=False)
class Scheduler:
    _invocation: Invocation
    _active: ActiveConfig
    _pause_state: PauseState
    _journal: JournalWriter
    _clock: ClockWatcher
    _runs: Runs
    _executor: Executor

    def __post_init__(self) -> None:
        self.last_tick = self._invocation.began
        self._mode = self._invocation.mode
        self._minute = self._invocation.began // 60 * 60
        horizon = self._minute + 60 - INSTANT if self._mode.one_minute else math.inf
        self._agenda = Agenda(self._active.host, horizon, self._clock.jumps, self._was_missed)
        self._followers = Followers({})
        self._unstarted = {"file", "app"}
        self._excused_since = math.inf
        self._lead = (math.inf, 0.0)

    def save(self) -> SchedulerShare:
        unheard = self._followers.early_successes
        return SchedulerShare(last_tick=self.last_tick, unstarted=self._unstarted, unheard=unheard)

    def restore(self, share: SchedulerShare) -> None:
        self.last_tick, self._unstarted = share.last_tick, share.unstarted
        self._followers = Followers(share.unheard)

    @property
    def next_start(self) -> float:
        """When `start_due` next has work, by the wall clock."""
        if self._pause_state.stopping:
            return math.inf
        start = self._agenda.next_start
        if start != self._lead[0]:
            self._lead = (start, _lead_for(self._agenda.next_tasks()))
        return start - self._lead[1]

    def plan(self, excuse: bool = False) -> None:
        """Plan the present tasks. With `excuse`, every slot since the last tick still runs."""
        if not self._mode.schedules:
            return
        config = self._active.config
        now, step = self._clock.read_clock()
        if self._agenda.follow_clock(now, step):
            self.last_tick = now
        tasks = [task for task in config.tasks if config.can_start(task)]
        self._followers.plan(tasks)
        new_from = self._minute - INSTANT if self._mode.one_minute else now
        with self._journal.transaction():
            marks = self._journal.marks()
            zone, is_hosts = config.settings.timezone, not config.settings.explicit_timezone
            moved = self._agenda.plan(tasks, zone, marks, now, new_from, is_hosts)
            self._journal.move_marks(moved)
            self._clock.note_time(now)
            if self._mode.tracks_config and config.complete and not errors_in(config.problems):
                # A task that comes back one day has not missed the slots in between.
                timed = {task.name for task in tasks if task.cron or task.every}
                self._journal.move_marks(dict.fromkeys(marks.keys() - timed))
            self._fire_starts(tasks)
            if config.complete:
                self._start_late_followers(now)
        self._lead = (math.inf, 0.0)
        if excuse:
            self._excused_since = self.last_tick

    def start_due(self) -> None:
        """One transaction holds every slot that is due now, and is on disk before any spawn."""
        now, step = self._clock.read_clock()
        jumped = self._agenda.follow_clock(now, step)
        if jumped:
            self.last_tick, self._excused_since = now, math.inf
        if (self._clock.follow_zones() or jumped) and not self._pause_state.stopping:
            self.plan()
            return  # The clock has moved on meanwhile, and the loop comes straight back.
        due = self._take_due(now) if self.next_start <= now else []
        self.last_tick, self._excused_since = now, math.inf
        if not due and not self._runs.can_advance:
            return
        with self._journal.transaction(durable=bool(due) or self._runs.wants_to_start):
            for slots in due:
                self._admit(slots)
            self._runs.advance()
        self._executor.spawn_queued()

    def _admit(self, due: Due) -> None:
        task, first, last, signature, missed = due
        taken = self._journal.take_slots(task.name, Mark(last, signature))
        if taken >= last:
            return
        if not missed:
            return self._runs.admit(Run(short_id(), task, first, "schedule"))
        if taken >= first:  # A `--once` call has accounted for some of them.
            schedule = self._active.schedule_of(task)
            first, missed = schedule.after(taken) or last, schedule.span(taken, last)[0]
        self._miss(task, "schedule", first, last, missed)

    def _was_missed(self, task: str, slot: float) -> bool:
        found = self._journal.try_call(lambda j: j.history.records(task, limit=1)) or ()
        return any(r.reason == "missed" and (r.last_due or r.due) == slot for r in found)

    def _miss(self, task: Task, cause: Cause, first: float, last: float | None, count: int) -> None:
        run = Run(short_id(), task, first, cause, count=count)
        run.last_due = last if count > 1 else None
        self._runs.admit(run, too_late=True)

    def _take_due(self, now: float) -> list[Due]:
        """A burst is decided and journalled just ahead, so that only spawning is left to do."""
        start = self._agenda.next_start
        if start > now:
            if any(run.holds_lock for run in self._runs):  # The lock may be free by then.
                self._lead = (start, 0.0)
                return []
            self._executor.hold_for(start - now)
        return self._agenda.take_due(max(now, start), self._excused_since)

    def trigger(self, name: str, run_id: str, cause: Cause = "trigger") -> None:
        task, environment = self._active.tasks.get(name), self._active.config.location.environment
        if task is None:
            raise TickdError(
                f'the supervisor has no task "{name}"'
                + (suggest(name, self._active.tasks) or "; if it is new, run `tickd restart`")
            )
        if cause == "trigger" and not task.runs_in(environment):
            raise TickdError(f'"{name}" does not run in the environment "{environment}"')
        if self._pause_state.stopping:
            raise TickdError("the supervisor is stopping")
        ended = self._journal.try_call(lambda journal: journal.history.find(run_id))
        if not ended and run_id not in self._runs:  # A request may be repeated.
            self._runs.admit(Run(run_id, task, round(time.time(), 3), cause))

    def start_followers(self, run: Run) -> None:
        if run.status == "ok":
            self._start(self._followers.of(run.task.name), run.due, "follows")
            if not self._active.config.complete:
                self._followers.remember(run.task.name, run.due, time.time())

    def _start_late_followers(self, now: float) -> None:
        """As with late slots, only the latest runs, and only within `catch_up`."""
        for task, early in self._followers.take_early_successes():
            if not task.needs_app:
                continue
            if 0 < task.catch_up < now - early.ended:
                self._miss(task, "follows", early.first, early.last, early.count)
                continue
            if early.count > 1:
                self._miss(task, "follows", early.first, early.last_but_one, early.count - 1)
            self._start([task], early.last, "follows")

    def _fire_starts(self, tasks: list[Task]) -> None:
        for part in sorted(self._unstarted, reverse=True):
            if part == "app" and not self._active.config.complete:
                continue
            self._unstarted.remove(part)
            starters = [t for t in tasks if (t.at_start or t.at_boot) and _part_of(t) == part]
            # `--once` starts every minute, which is not what anybody means by a start.
            always = {task.name for task in starters if task.at_start and not self._mode.one_minute}
            if len(always) < len(starters) and not self._is_first_since_boot(part):
                starters = [task for task in starters if task.name in always]
            self._start(starters, round(time.time(), 3), "start")

    def _is_first_since_boot(self, part: str) -> bool:
        # A container shares its host's boot id, but has a first process of its own.
        boot = f"{boot_id()} {identify(1).started}".encode()
        first = self._journal.note(f"boot {part}") != boot
        self._journal.write_note(f"boot {part}", boot)
        return first

    def _start(self, tasks: Iterable[Task], due: float, cause: Cause) -> None:
        for task in tasks:
            if self._active.schedule_of(task).allows(time.time()):
                self._runs.admit(Run(short_id(), task, due, cause))


def _lead_for(tasks: list[Task]) -> float:
    """Only processes can be held back until the slot: an enqueue or a ping would go out early."""
    if len(tasks) < BURST or any(t.job or t.flow or t.hooks.ping_before for t in tasks):
        return 0.0
    return min(len(tasks) * 0.0004, 0.2)


def _part_of(task: Task) -> str:
    return "app" if task.needs_app else "file"
