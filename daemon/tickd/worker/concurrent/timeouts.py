"""Holding each of several jobs to its own timeout.

A beat on the event loop looks for overdue jobs, and puts off an alarm. So SIGALRM comes only when
the loop is blocked, and its handler then runs inside the job that blocks it.
"""

import asyncio
import contextvars
import math
import os
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass

from tickd.app.current import CurrentJob, running
from tickd.ipc.worker import StatusPage, WorkerState
from tickd.model import job_outcomes
from tickd.model.config import Pool
from tickd.model.errors import Exit, JobTimeout
from tickd.model.units import format_duration
from tickd.worker.concurrent.call import Call
from tickd.worker.concurrent.threads import JobThreads
from tickd.worker.log import WorkerLog
from tickd.worker.sql.statements import statements
from tickd.worker.stop_conditions import StopConditions

_BEAT = 0.05
_STALL = 0.15
# A job that was held up this long may have failed because of the delay.
_LONG_BLOCK = 1.0
_STUCK = 8.0
_UNLIMITED_BLOCK = 60.0


@dataclass(eq=False)
class Timeouts:
    _pool: Pool
    _page: StatusPage
    _log: WorkerLog
    _loop: asyncio.AbstractEventLoop
    _threads: JobThreads
    _stop: StopConditions
    _on_beat: Callable[[], None]

    def __post_init__(self) -> None:
        self.calls: dict[int, Call] = {}
        """By place. Each call is removed by the thread in which it ends."""
        self._timer: asyncio.TimerHandle | None = None
        self._next_beat = math.inf
        self._last_beat = self._last_seen = 0.0
        self._blocker: Call | None = None
        self._has_warned = False
        self._alarms_without_blocker = 0

    @property
    def loop_is_blocked(self) -> bool:
        return time.monotonic() > self._next_beat + _STALL

    @property
    def loop_is_stuck(self) -> bool:
        """Whether it has been blocked for so long that another worker should take the jobs."""
        return time.monotonic() > self._next_beat + _STUCK

    @property
    def has_overdue_job(self) -> bool:
        """Whether a job has timed out a while ago, and is still running."""
        return 0 < self._page.deadline() < time.monotonic()

    def expect_calls(self) -> None:
        """From the thread that claims. An idle loop has no beat, and may be blocked already."""
        if self._next_beat == math.inf:
            self._expect_beat(now := time.monotonic())
            self._page.set_deadline(now + 2 * self._longest_block)

    def watch(self, calls: list[Call]) -> None:
        """On the loop, just before they start."""
        now, soonest = time.monotonic(), (self.calls and self._page.deadline()) or math.inf
        for call in calls:
            claim, payload = call.attempt.claim, call.attempt.payload
            call.deadline = now + (job_outcomes.timeout_of(payload, self._pool) or math.inf)
            soonest = min(soonest, call.deadline + _STALL)
            self.calls[claim.place] = call
            self._page.start_job_at(claim.place, claim.attempt, claim.id, payload.job)
        self._page.start_job(soonest if soonest < math.inf else 0, 0, claim.id, payload.job)
        if not self._timer:
            self._plan_beat(now)

    def on_alarm(self) -> None:
        if not self.loop_is_blocked:  # The alarm is not ours.
            return
        signal.setitimer(signal.ITIMER_REAL, _BEAT)
        job, calls = running.get(None), list(self.calls.values())  # Of the interrupted code.
        blocker = next((call for call in calls if call.attempt.current is job), None)
        before, self._blocker = self._blocker, blocker
        now = self._give_time_back(calls, job)
        for call in calls:
            if now >= call.deadline and (call is blocker or not self._needs_loop(call)):
                self._time_out(call)
        if calls:
            self._show_deadline(calls)
        self._alarms_without_blocker = 0 if blocker else self._alarms_without_blocker + 1
        if self._alarms_without_blocker * _BEAT > self._longest_block:
            self._exit_if_left_behind(job, calls)
        # After two alarms in one job, the job's own code blocks, and a cancellation cannot end it.
        if blocker and blocker is before and blocker.timeout and not blocker.was_interrupted:
            blocker.was_interrupted = True
            raise blocker.timeout

    def close(self) -> None:
        """The loop runs once more for the last listeners, and a beat must not disturb them."""
        self._next_beat = math.inf
        if self._timer:
            self._timer.cancel()

    @property
    def _longest_block(self) -> float:
        """How long code outside any running job may block the loop, since it has no timeout."""
        return max(self._pool.timeout or _UNLIMITED_BLOCK, self._pool.kill_after)

    def _needs_loop(self, call: Call) -> bool:
        return self._threads.are_green or bool(call.task and not call.task.done())

    def _expect_beat(self, now: float) -> None:
        self._last_beat, self._last_seen, self._alarms_without_blocker = now, now, 0
        self._next_beat, self._blocker, self._has_warned = now + _BEAT, None, False
        signal.setitimer(signal.ITIMER_REAL, _BEAT + _STALL + 0.01)

    def _plan_beat(self, now: float) -> None:
        self._timer = self._loop.call_later(_BEAT, self._beat, context=contextvars.Context())
        self._expect_beat(now)

    def _beat(self) -> None:
        now, calls = time.monotonic(), list(self.calls.values())
        if calls:
            self._plan_beat(now)
        else:
            signal.setitimer(signal.ITIMER_REAL, 0)
            self._timer, self._next_beat = None, math.inf
        for call in calls:
            if now >= call.deadline:
                self._time_out(call)
        self._show_deadline(calls)
        self._on_beat()

    def _give_time_back(self, calls: list[Call], job: CurrentJob | None) -> float:
        """Extend the deadlines of the calls that the blocked loop holds up. Returns the time."""
        now = time.monotonic()
        lost, self._last_seen = now - self._last_seen, now
        is_long, who = now - self._last_beat >= _LONG_BLOCK, f"the job {job.name}" if job else ""
        for call in calls:
            if call is self._blocker or call.timeout:
                continue
            if needs_loop := self._needs_loop(call):
                call.deadline += lost
            # If not even this handler could run, C code may have kept the GIL from all threads.
            if is_long and (needs_loop or lost >= _LONG_BLOCK) and (job or len(calls) > 1):
                call.held_up_by = who or call.held_up_by or "other code"
        if is_long and not self._has_warned:
            self._has_warned = True
            self._log("warning", "worker.blocked", {"job": job and job.name, "id": job and job.id})
        return now

    def _exit_if_left_behind(self, job: CurrentJob | None, calls: list[Call]) -> None:
        """Exit if no running job blocks the loop. A crash spends no try, and has its own limit."""
        if job or all(call.is_async for call in calls):  # Else busy threads may be the cause.
            what = f"what the job {job.name} left on it" if job else "code outside any job"
            self._page.set_exit_reason(f"the event loop was blocked by {what}")
            os._exit(Exit.FAILURE)

    def _time_out(self, call: Call) -> None:
        if call.timeout:
            return
        limit = format_duration(job_outcomes.timeout_of(call.attempt.payload, self._pool))
        call.timeout = JobTimeout(f"the job ran past its timeout of {limit}")
        if not call.held_up_by:
            self._page.enter_at(call.attempt.claim.place, WorkerState.OVERDUE)
        if call.task and not call.task.done():
            self._loop.call_soon_threadsafe(call.task.cancel)
        elif not call.is_async:
            call.thread_timed_out = not call.held_up_by
            self._stop.request("timeout")  # Threads that the job started may still run.
            self._threads.raise_timeout(call)
        statements.cancel(call.attempt.claim.id)

    def _show_deadline(self, calls: list[Call]) -> None:
        """The supervisor kills a worker that is `kill_after` past the deadline on its page."""
        if calls:
            soonest = min(call.deadline for call in calls) + _STALL
            self._page.set_deadline(soonest if soonest < math.inf else 0)
        elif self._page.state() == WorkerState.BUSY:
            self._page.enter(WorkerState.IDLE)
