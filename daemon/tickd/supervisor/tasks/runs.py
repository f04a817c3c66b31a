"""Every live run, and the moves between a run's phases."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from tickd.model.job import backoff_after
from tickd.model.run import Reason
from tickd.supervisor.notices.outbox import Outbox
from tickd.supervisor.output.spool import FinalEvent
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.tasks.executor import Executor
from tickd.supervisor.tasks.late_starts import CLOSED, is_outside_window, is_worth_leaving
from tickd.supervisor.tasks.locks import Locking
from tickd.supervisor.tasks.one_server import Shared
from tickd.supervisor.tasks.recovery import as_live, with_commands
from tickd.supervisor.tasks.results import ProcessResult, deserves_retry
from tickd.supervisor.tasks.run import WAITING, WORKING, Phase, Run
from tickd.supervisor.tasks.run_queue import RunQueue

# More than this many starts wait for the next turn of the loop, so that signals get theirs.
_STARTS_AT_ONCE = 500
_STOPPING = "the supervisor was stopping"


class Runs:
    """`on_result` hears of each run that has ended or was skipped, before its last hooks."""

    def __init__(self, context: Context, outbox: Outbox, on_stale: Callable[[], None]) -> None:
        self.on_result: Callable[[Run], None] = lambda run: None
        self._context = context
        self._outbox = outbox
        self._live: dict[str, Run] = {}
        self._ready: deque[Run] = deque()
        self._awake: set[Run] = set()
        self._seats = RunQueue()
        self._shared = Shared(context, self)
        self._locking = Locking(context, self, self._shared)
        self.execution = Executor(context, self, on_stale)

    def __iter__(self) -> Iterator[Run]:
        return iter(list(self._live.values()))

    def __len__(self) -> int:
        return len(self._live)

    def __contains__(self, run_id: object) -> bool:
        return run_id in self._live

    @property
    def can_advance(self) -> bool:
        return bool(self._ready) or self._next_to_seat() is not None

    @property
    def wants_to_start(self) -> bool:
        """False if all that is left to do is to close runs, which need not wait for the disk."""
        return any(run.phase != "closing" for run in self._ready) or bool(self._next_to_seat())

    def admit(self, run: Run) -> None:
        """Take on a run that has just fallen due."""
        run.release, run.since = self._context.config.release, time.time()
        self._live[run.id] = run
        if run.reason:
            self.skip(run, run.reason)
        elif self._context.holds.stopping:
            self.abort(run, _STOPPING)
        elif not run.by_hand and (reason := self._context.holds.against(run.task)):
            self.skip(run, reason)
        elif is_outside_window(run, self._context):
            self.skip(run, "missed", CLOSED)
        elif self._seats.is_crowded(run.task.name):
            self.skip(run, "overlap", "too many of its runs are waiting already")
        else:
            self._seats.arrive(run)
            self.enter(run, "filtering")

    def resume(self, run: Run) -> None:
        """Take on a run from the image before this one, or from a dead supervisor."""
        self._live[run.id] = run
        if run.recovered:
            with_commands(run, self._context)
        if run.phase in WAITING:
            self._seats.arrive(run)
        elif run.phase in WORKING:
            self._seats.seat(run)
        if run.holds_lock:
            self._locking.locks.take(run)
        if run.lease_until:
            self._shared.keep_lease(run, at_least=1.0)
        self.execution.watch(run)
        self.save(run)
        if run.recovered and run.phase in WAITING:
            self.abort(run, "its supervisor ended before it could start", grace=0)
        elif run.recovered and run.phase in WORKING and not run.child:
            self._conclude(
                run, ProcessResult("lost", None, "it ended while no supervisor was there")
            )
        elif not run.child:
            self.wake(run)
        if run.phase in WORKING:
            self._locking.start_expiry(run)

    def advance(self) -> None:
        """Move every run as far as it can go. Done inside a step of the journal."""
        seated = 0
        while True:
            while self._ready:
                self._awake.discard(run := self._ready.popleft())
                self._work_on(run)
            if seated == _STARTS_AT_ONCE or not (first := self._next_to_seat()):
                return
            seated += 1
            self._seat(first)

    def displace(self, lock: str, by: str) -> None:
        self._locking.displace(lock, by)

    def drain(self) -> None:
        """Start nothing new: no waiting run, and no further try."""
        for run in self:
            if run.phase in WAITING or run.phase == "resting":
                self.abort(run, _STOPPING)

    def enter(self, run: Run, phase: Phase) -> None:
        run.phase, run.step, run.since = phase, 0, time.time()
        run.blocked = run.retrying = False
        self._context.timers.cancel(run)
        self.save(run)
        self.wake(run)

    def wake(self, run: Run) -> None:
        if run not in self._awake:
            self._awake.add(run)
            self._ready.append(run)

    def save(self, run: Run) -> None:
        self._context.recorder.track(run.id, partial(as_live, run))

    def skip(self, run: Run, reason: Reason, detail: str = "") -> None:
        run.reason, run.started_at = reason, None
        self._conclude(run, ProcessResult("skipped", None, detail))

    def abort(self, run: Run, why: str, grace: float | None = None) -> None:
        """End a run, in whatever phase it is."""
        if run.phase not in WAITING | WORKING:
            return
        run.abort = run.abort or why
        if run.child:
            self._context.guard.end(run.child, "killed", why, grace)
            self.save(run)
        elif why == _STOPPING and is_worth_leaving(run, self._context):
            self._leave_waiting(run)
        elif run.phase in WAITING:
            gone = run.recovered or self._context.holds.stopping
            self.skip(run, "missed" if gone else "overlap", why)
        elif run.phase == "resting" and why == _STOPPING:
            self._conclude(run, ProcessResult("failed", run.exit_code, f"no more tries: {why}"))
        else:
            self._conclude(run, ProcessResult("killed", None, why))

    def attempt_ended(self, run: Run, result: ProcessResult) -> None:
        if not deserves_retry(run, result) or self._context.holds.stopping:
            return self._conclude(run, result)
        # Without a pause, a program that is missing would be tried in a tight loop.
        delay = backoff_after(run.attempts, run.task.backoff) or 0.1
        run.exit_code, run.resume_at = result.exit_code, time.monotonic() + delay
        facts = {"attempt": run.attempts, "status": result.status, "exit_code": run.exit_code}
        self._context.log("warning", "task.retrying", **run.labels, **facts, delay=delay)
        self._seats.count_as_waiting(run)
        self.enter(run, "resting")

    def _work_on(self, run: Run) -> None:
        if run.child or run.phase == "over":
            return None
        if run.step < len(steps := run.steps()):
            return self.execution.plan(run, steps[run.step])
        match run.phase:
            case "filtering":
                self.enter(run, "claiming" if run.task.one_server else "locking")
            case "claiming":
                self._shared.claim(run)
            case "locking":
                self._locking.acquire(run)
            case "leasing":
                self._shared.lease(run)
            case "queued" if run.task.action.kind == "job" and run.task.background:
                self._seat(run)
            case "queued":
                self._seats.queue(run)
            case "preparing" if run.recovered:
                self._conclude(
                    run, ProcessResult("lost", None, "its supervisor died before it started")
                )
            case "preparing":
                self.enter(run, "running")
            case "running" if run.retrying and is_outside_window(run, self._context):
                self.skip(run, "store_unavailable", CLOSED)
            case "running" if run.task.action.kind == "job":
                run.attempts = 1
                self._shared.enqueue(run)
            case "running":
                self.execution.plan(run)
            case "resting":
                self._context.timers.at(run.resume_at, run, partial(self._try_again, run))
            case "closing":
                self._forget(run)

    def _next_to_seat(self) -> Run | None:
        return self._seats.next_up(self._context.config.settings.max_running)

    def _seat(self, run: Run) -> None:
        if not run.by_hand and (reason := self._context.holds.against(run.task)):
            return self.skip(run, reason)
        if is_outside_window(run, self._context):
            return self.skip(run, "missed", CLOSED)
        self._seats.seat(run)
        run.mark_started()
        self._locking.start_expiry(run)
        self._context.problems.clear_for_task("hook", run.task.name)
        self._outbox.before(run)
        self.enter(run, "preparing" if run.task.hooks.before else "running")

    def _try_again(self, run: Run) -> None:
        if is_outside_window(run, self._context):
            return self._conclude(
                run, ProcessResult("failed", run.exit_code, f"no more tries: {CLOSED}")
            )
        self.enter(run, "running")

    def _leave_waiting(self, run: Run) -> None:
        """It stays in the journal as after a crash, and the next supervisor finds it there."""
        self.execution.cancel(run)
        self._locking.release(run)
        self._seats.leave(run)
        self._context.timers.cancel(run)
        left = replace(run, since=time.time(), abort="")
        self._forget(run)
        self._context.recorder.track(run.id, partial(as_live, left))
        due = self.execution.launcher.due_of(run)
        self._context.log("info", "task.postponed", **run.labels, due=due)

    def _conclude(self, run: Run, result: ProcessResult) -> None:
        context = self._context
        run.status, run.exit_code, run.detail = result
        if run.started_at and run.started:
            run.duration = round((run.ended or time.monotonic()) - run.started, 6)
        self.execution.cancel(run)
        self._locking.release(run)
        self._seats.leave(run)
        with_commands(run, context)
        output = context.follower.tail(run.spool)
        context.follower.close(run.spool, self._final_event(run))
        run.spool = None
        context.recorder.record(run.record(context.host), output)
        self._outbox.after(run, output)
        self.enter(run, "closing")
        if run.status != "skipped" and run.steps():
            self.execution.launcher.write_output_file(run, output)
        self.on_result(run)

    def _final_event(self, run: Run) -> FinalEvent:
        fields = run.labels | ({"detail": run.detail} if run.detail else {})
        if run.status == "skipped":
            due = self.execution.launcher.due_of(run)
            fields |= {"reason": run.reason, "due": due, "count": run.count}
            serious = run.reason in ("missed", "store_unavailable")
            return FinalEvent("warning" if serious else "info", "task.skipped", fields)
        fields |= {"status": run.status, "exit_code": run.exit_code, "duration": run.duration}
        return FinalEvent("info" if run.status == "ok" else "error", "task.finished", fields)

    def _forget(self, run: Run) -> None:
        if run.output_file:
            with suppress(OSError):
                os.unlink(run.output_file)
        run.phase = "over"
        del self._live[run.id]
        self.save(run)
