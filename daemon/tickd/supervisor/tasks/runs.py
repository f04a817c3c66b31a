"""Every live run. The parts do a phase's work and report on it, and the run is moved here."""

import time
from collections import OrderedDict
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from tickd.model.job import backoff_after
from tickd.model.mode import Mode
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.timers import Timers
from tickd.supervisor.tasks.enqueuer import Enqueuer
from tickd.supervisor.tasks.executor import Executor
from tickd.supervisor.tasks.late_starts import CLOSED, is_outside_window, is_worth_postponing
from tickd.supervisor.tasks.launcher import remove_output_for_hooks, write_output_for_hooks
from tickd.supervisor.tasks.locks import Locks
from tickd.supervisor.tasks.one_server import OneServer
from tickd.supervisor.tasks.phases import MOVES, WAITING, WORKING, End, Phase, RunEvent, Skip
from tickd.supervisor.tasks.results import TryResult, deserves_retry
from tickd.supervisor.tasks.run import Run
from tickd.supervisor.tasks.run_journal import RunJournal, restore_commands
from tickd.supervisor.tasks.run_queue import RunQueue
from tickd.supervisor.tasks.run_recorder import RunRecorder
from tickd.supervisor.tasks.store_retries import StoreRetries

# At most so many runs start in one turn of the loop, so that signals need not wait long.
_STARTS_AT_ONCE = 500
_STOPPING = "the supervisor was stopping"


@dataclass(kw_only=True)
class RunsShare:
    runs: list[Run]


@dataclass(eq=False)
class Runs:
    _mode: Mode
    _active: ActiveConfig
    _pause_state: PauseState
    _timers: Timers
    _run_journal: RunJournal
    _recorder: RunRecorder
    _one_server: OneServer
    _locks: Locks
    _executor: Executor
    _enqueuer: Enqueuer
    _store_retries: StoreRetries
    _on_result: Callable[[Run], None]
    """Called for each run that has ended or was skipped, before its last hooks."""

    def __post_init__(self) -> None:
        self._by_id: dict[str, Run] = {}
        self._ready: OrderedDict[Run, None] = OrderedDict()
        self._queue = RunQueue()

    def __iter__(self) -> Iterator[Run]:
        return iter(list(self._by_id.values()))

    def __len__(self) -> int:
        return len(self._by_id)

    def __contains__(self, run_id: object) -> bool:
        return run_id in self._by_id

    @property
    def can_advance(self) -> bool:
        return bool(self._ready) or self._next_to_start() is not None

    @property
    def wants_to_start(self) -> bool:
        """False if all that is left to do is to close runs, which need not wait for the disk."""
        return any(run.phase != "closing" for run in self._ready) or bool(self._next_to_start())

    def report(
        self, run: Run, event: RunEvent, detail: str = "", grace: float | None = None
    ) -> None:
        """Make the move that the table has for this event."""
        match MOVES[run.phase, event]:
            case "stay":
                self._ready[run] = None
            case "abort":
                self._abort(run, detail, grace)
            case Skip(reason):
                run.status, run.reason, run.started_at = "skipped", reason, None
                self._close(run, detail)
            case End("failed"):
                run.status = "failed"
                self._close(run, f"no more tries: {detail}")
            case End(status):
                run.status, run.exit_code = status, None
                self._close(run, detail)
            case "closing":
                self._close(run, detail)
            case "over":
                self._forget(run, postponed=event == "postponed")
            case phase:
                self._enter(run, phase)
                if not run.needs(phase):
                    self.report(run, "done")

    def report_try(self, run: Run, result: TryResult) -> None:
        run.exit_code = result.exit_code
        if not deserves_retry(run, result) or self._pause_state.stopping:
            run.status = result.status
            return self.report(run, "done", result.detail)
        # Without a pause, a program that is missing would be tried in a tight loop.
        delay = backoff_after(run.attempts, run.task.backoff) or 0.1
        run.resume_at = time.monotonic() + delay
        self._recorder.retrying(run, result.status, delay)
        self._queue.count_as_waiting(run)
        self.report(run, "try_failed")

    def admit(self, run: Run, too_late: bool = False) -> None:
        """Take on a run that has just fallen due."""
        run.release, run.since = self._active.config.release, time.time()
        self._by_id[run.id] = run
        if too_late:
            self.report(run, "too_late")
        elif self._pause_state.stopping:
            self.report(run, "must_end", _STOPPING)
        elif obstacle := self._obstacle_to(run):
            self.report(run, *obstacle)
        elif self._queue.is_backed_up(run.task.name):
            self.report(run, "backlog_full", "too many of its runs are waiting already")
        else:
            self._queue.arrive(run)
            self._enter(run, "filtering")

    def resume(self, run: Run) -> None:
        """Take on a run from the image before this one, or from a dead supervisor."""
        self._by_id[run.id] = run
        if run.recovered:
            restore_commands(run, self._active.tasks)
        if run.phase in WAITING:
            self._queue.arrive(run)
        elif run.phase in WORKING:
            self._queue.start(run)
        self._locks.resume(run)
        self._executor.watch(run)
        self._run_journal.save(run)
        if run.recovered and run.phase in WAITING:
            self.report(run, "must_end", "its supervisor ended before it could start", grace=0)
        elif run.recovered and run.phase in WORKING and not run.child:
            self.report(run, "orphaned", "it ended while no supervisor was there")
        elif not run.child:
            self.report(run, "unblocked")
        if run.phase in WORKING:
            self._locks.start_expiry(run)

    def advance(self) -> None:
        """Move every run as far as it can go. Done inside a transaction of the journal."""
        started = 0
        while True:
            while self._ready:
                self._work_on(self._ready.popitem(last=False)[0])
            if started == _STARTS_AT_ONCE or not (first := self._next_to_start()):
                return
            started += 1
            self._start(first)

    def end_all(self, phases: Container[Phase]) -> None:
        """For a shutdown."""
        for run in self:
            if run.phase in phases:
                self.report(run, "must_end", _STOPPING)

    def save(self) -> RunsShare:
        return RunsShare(runs=list(self))

    def restore(self, share: RunsShare) -> None:
        for run in share.runs:
            self.resume(run)
        self._run_journal.forget_all_but(self)

    def _work_on(self, run: Run) -> None:
        """A phase's hooks come first, one at a time, and then its own work."""
        if run.child or run.phase == "over":
            return None
        if run.hook_index < len(hooks := run.hooks()):
            return self._executor.queue_spawn(run, hooks[run.hook_index])
        match run.phase:
            case "claiming":
                self._one_server.claim(run)
            case "locking":
                self._locks.acquire(run)
            case "leasing":
                self._one_server.lease(run)
            case "queued" if run.task.action.kind == "job" and run.task.background:
                self._start(run)
            case "queued":
                self._queue.add(run)
            case "preparing" if run.recovered:
                self.report(run, "orphaned", "its supervisor died before it started")
            case "running" if run.store_failed and is_outside_window(run, self._active):
                self.report(run, "store_down", CLOSED)
            case "running" if run.task.action.kind == "job":
                self._enqueuer.enqueue(run)
            case "running":
                self._executor.queue_spawn(run)
            case "resting":
                self._timers.at(run.resume_at, run, partial(self._end_backoff, run))
            case "filtering" | "preparing" | "closing":
                self.report(run, "done")

    def _obstacle_to(self, run: Run) -> tuple[RunEvent, str] | None:
        if not run.by_hand and (reason := self._pause_state.reason_to_skip(run.task)):
            return reason, ""
        return ("too_late", CLOSED) if is_outside_window(run, self._active) else None

    def _next_to_start(self) -> Run | None:
        return self._queue.next_up(self._active.settings.max_running)

    def _start(self, run: Run) -> None:
        if obstacle := self._obstacle_to(run):
            return self.report(run, *obstacle)
        self._queue.start(run)
        run.mark_started()
        self._locks.start_expiry(run)
        self._recorder.starting(run)
        self.report(run, "done")

    def _end_backoff(self, run: Run) -> None:
        if is_outside_window(run, self._active):
            return self.report(run, "too_late", CLOSED)
        self.report(run, "done")

    def _enter(self, run: Run, phase: Phase) -> None:
        run.phase, run.hook_index, run.since = phase, 0, time.time()
        run.blocked = run.store_failed = False
        self._timers.cancel(run)
        self._run_journal.save(run)
        self._ready[run] = None

    def _abort(self, run: Run, why: str, grace: float | None) -> None:
        run.abort, quitting = run.abort or why, why == _STOPPING
        if run.child:
            self._executor.end(run, why, grace)
        elif quitting and not self._mode.interactive and is_worth_postponing(run, self._active):
            self.report(run, "postponed")
        elif quitting or (run.phase in WAITING and (run.recovered or self._pause_state.stopping)):
            self.report(run, "quit", why)
        else:
            self.report(run, "killed", why)

    def _close(self, run: Run, detail: str) -> None:
        run.detail = detail
        if run.started_at and run.started:
            run.duration = round((run.ended or time.monotonic()) - run.started, 6)
        self._release(run)
        restore_commands(run, self._active.tasks)
        output = self._recorder.ended(run)
        self._enter(run, "closing")
        if run.status != "skipped" and run.hooks():
            write_output_for_hooks(run, output)
        self._on_result(run)

    def _release(self, run: Run) -> None:
        self._executor.cancel(run)
        self._store_retries.cancel(run)
        self._locks.release(run)
        self._queue.leave(run)
        self._timers.cancel(run)

    def _forget(self, run: Run, postponed: bool) -> None:
        if postponed:  # The next supervisor finds it in the journal, as after a crash.
            self._release(run)
            self._run_journal.save(replace(run, since=time.time(), abort=""))
            self._recorder.postponed(run)
        else:
            remove_output_for_hooks(run)
            self._run_journal.forget(run.id)
        run.phase = "over"
        del self._by_id[run.id]
