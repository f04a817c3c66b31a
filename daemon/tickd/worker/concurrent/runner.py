"""The life of a job beside others, from its start to its outcome."""

import asyncio
import contextvars
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from tickd.ipc.worker import StatusPage, WorkerState
from tickd.model.job import Outcome
from tickd.worker.baseline import Baseline
from tickd.worker.concurrent.call import Call, LoopAwaiter
from tickd.worker.concurrent.executor import JobExecutor
from tickd.worker.concurrent.threads import JobThreads
from tickd.worker.concurrent.timeouts import Timeouts
from tickd.worker.emitter import Emitter
from tickd.worker.exceptions import exit_on_bug
from tickd.worker.sleeper import Sleeper
from tickd.worker.sql.statements import statements
from tickd.worker.stop_conditions import StopConditions


@dataclass(eq=False)
class Runner:
    _page: StatusPage
    _loop: asyncio.AbstractEventLoop
    _threads: JobThreads
    _executor: JobExecutor
    _timeouts: Timeouts
    _baseline: Baseline
    _emitter: Emitter
    _sleeper: Sleeper
    _stop: StopConditions

    def __post_init__(self) -> None:
        self.ended: deque[tuple[Call, Outcome | None]] = deque()
        """Read by the thread that claims and settles. A call of listeners has no outcome."""
        self.has_woken = False
        """Whether that thread has been woken since it last looked."""
        self._empty_context = contextvars.Context()

    def start(self, calls: list[Call]) -> None:
        """From the thread that claims."""
        self._timeouts.expect_calls()
        self._loop.call_soon_threadsafe(self._start, calls, context=self._empty_context)

    def cancel(self, place: int, job_id: str) -> None:
        """From any thread. A plain job only sees `cancelled`."""
        self._loop.call_soon_threadsafe(self._cancel, place, job_id, context=self._empty_context)

    def tidy(self) -> None:
        """On the loop, at each beat. What the jobs share is put back once none is running."""
        self._baseline.restore_signals()
        calls = list(self._timeouts.calls.values())
        for call in calls:
            if call.is_async and call.task and call.task.cancelled():  # Before its first step.
                call.context.run(self._begin, call)
                call.context.run(self._end, call, asyncio.CancelledError())
        if not calls:
            self._baseline.restore_files()
        jobs = (call.attempt.current for call in calls)
        if self._baseline.lost or self._executor.has_leaked_threads(jobs):
            self._stop.request("unclean")
            self._sleeper.wake()

    def _start(self, calls: list[Call]) -> None:
        self._timeouts.watch(calls)
        for call in calls:
            if call.is_async:
                call.task = self._loop.create_task(self._await(call), context=call.context)
            else:
                self._start_in_thread(call)

    def _start_in_thread(self, call: Call) -> None:
        claim = call.attempt.claim
        try:
            self._threads.submit(claim.place, partial(call.context.run, self._call, call))
        except RuntimeError:
            call.got_no_thread = True
            del self._timeouts.calls[claim.place]
            self._page.enter_at(claim.place, WorkerState.IDLE)
            self._report_end(call, None if call.event else Outcome(claim, "returned"))

    def _cancel(self, place: int, job_id: str) -> None:
        call = self._timeouts.calls.get(place)
        if call and call.attempt.claim.id == job_id and call.task and not call.event:
            call.was_cancelled = call.was_cancelled or call.task.cancel()

    async def _await(self, call: Call) -> None:
        attempt, raised = call.attempt, None
        assert attempt.job
        try:
            self._begin(call)
            if call.event:
                await self._emitter.aemit(call.event)
            else:
                await attempt.acall(attempt.job, self._emitter)
        except BaseException as error:
            raised = error
            with suppress(asyncio.CancelledError):  # The job is over, and must still be settled.
                await statements.aend(attempt.claim.id)  # Another thread may have made it.
        try:
            self._end(call, raised)
        except BaseException:  # Not as a `with`, which would cost each job a microsecond.
            with exit_on_bug():
                raise

    def _call(self, call: Call) -> None:
        attempt, awaiter, raised = call.attempt, LoopAwaiter(self._loop, call), None
        self._begin(call)
        if call.event:
            raised = self._threads.call(call, partial(self._emitter.emit, call.event, awaiter))
        elif not attempt.verdict:
            raised = self._threads.call(call, partial(attempt.call, self._emitter, awaiter))
        if raised is not None:
            statements.end(attempt.claim.id)
        self._end(call, raised)

    def _begin(self, call: Call) -> None:
        if not call.event:
            call.attempt.begin()

    def _end(self, call: Call, raised: BaseException | None) -> None:
        attempt, outcome, excuse = call.attempt, None, ""
        self._baseline.exit_if_forked(raised)
        del self._timeouts.calls[attempt.claim.place]
        if call.timeout:
            raised = call.timeout.with_traceback(raised.__traceback__ if raised else None)
        if not call.thread_timed_out:
            self._page.enter_at(attempt.claim.place, WorkerState.IDLE)
        if raised is not None:
            excuse = _excuse(call, raised)
            if event := call.event or attempt.notice:
                self._emitter.log_failure(event, raised)
        self._stop.after_attempt(attempt.current, None if attempt.was_refused(raised) else raised)
        if not call.event:
            outcome = attempt.end(raised, excuse)
        self._report_end(call, outcome)

    def _report_end(self, call: Call, outcome: Outcome | None) -> None:
        self.ended.append((call, outcome))
        if not self.has_woken:
            self.has_woken = True
            if call.is_async:  # After the others that end in this turn of the loop.
                self._loop.call_soon(self._sleeper.wake, context=self._empty_context)
            else:
                self._sleeper.wake()


def _excuse(call: Call, raised: BaseException) -> str:
    """Why the call may have failed only because it shared the event loop, or ""."""
    if call.attempt.must_run_alone:
        return ""
    if call.held_up_by:
        return f"{call.held_up_by} had blocked the event loop"
    was_cancelled = isinstance(raised, asyncio.CancelledError)
    return "another job may have cancelled it, or what it awaited" if was_cancelled else ""
