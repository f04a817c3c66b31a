"""The life of a job that has the worker to itself, from its claim to its outcome."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from tickd.ipc.worker import StatusPage, WorkerSpec, WorkerState
from tickd.model import job_outcomes
from tickd.model.errors import Exit, JobTimeout
from tickd.model.job import Outcome
from tickd.worker import greenlets
from tickd.worker.attempt import Attempt
from tickd.worker.baseline import Baseline
from tickd.worker.consumer import Consumer
from tickd.worker.emitter import Emitter
from tickd.worker.event_loop import EventLoop
from tickd.worker.log import WorkerLog
from tickd.worker.serial.monitor_thread import MonitorThread
from tickd.worker.serial.timeout import Timeout
from tickd.worker.sql.statements import statements
from tickd.worker.stop_conditions import StopConditions


@dataclass(eq=False)
class Runner:
    _spec: WorkerSpec
    _page: StatusPage
    _log: WorkerLog
    _event_loop: EventLoop
    _timeout: Timeout
    _emitter: Emitter
    _consumer: Consumer
    _monitor: MonitorThread
    _stop: StopConditions

    def start(self, baseline: Baseline) -> None:
        self._baseline = baseline
        self._monitor.start()

    def run(self, attempt: Attempt) -> None:
        self._log.label_output(attempt.payload.job, attempt.claim.id)
        # Listeners share the job's context, since one may undo what another did before the job.
        self._baseline.new_context().run(self._process, attempt)
        self._baseline.restore_files()
        if not self._event_loop.restore() or self._baseline.lost:
            self._stop.request("unclean")
        greenlets.provide_poll()  # A job may have imported what patches.

    def _process(self, attempt: Attempt) -> None:
        attempt.begin()
        if attempt.verdict:
            return self._conclude(attempt, attempt.end(None))
        raised: BaseException | None = None
        self._monitor.watch(attempt)
        try:
            self._call(partial(attempt.call, self._emitter, self._event_loop), attempt)
        except BaseException as error:
            raised = error
        self._monitor.watch(None)
        self._exit_unless_usable(raised)
        if raised is not None:
            statements.end(attempt.claim.id)  # Another thread may have made it for the job.
        self._page.enter(WorkerState.IDLE)
        if self._timeout.error:
            raised = self._timeout.error
            self._stop.request("timeout")
        self._stop.after_attempt(attempt.current, None if attempt.was_refused(raised) else raised)
        outcome = attempt.end(raised)
        if self._timeout.error and outcome.kind == "again" and not self._spec.is_orphaned():
            self._consumer.stats.note(attempt, None)
            return  # Its threads may still work. The supervisor puts it back once we have ended.
        if attempt.notice and raised:
            self._emitter.log_failure(attempt.notice, raised)
        self._conclude(attempt, outcome)

    def _conclude(self, attempt: Attempt, outcome: Outcome) -> None:
        if not attempt.notice:
            self._log(*job_outcomes.as_event(outcome, attempt.payload, attempt.duration))
        self._consumer.unsettled.append(outcome)
        self._consumer.stats.note(attempt, outcome)
        if not (event := attempt.event_after(outcome)):
            return
        self._consumer.flush()  # First, or a listener that crashes would repeat the job.
        if attempt.claim.id in self._consumer.overruled:
            event = attempt.event_after_cancel()
        if event:
            try:
                self._call(partial(self._emitter.emit, event, self._event_loop), attempt)
            except JobTimeout as error:
                self._emitter.log_failure(event, error)
                self._stop.request("timeout")
            self._page.enter(WorkerState.IDLE)

    def _call(self, work: Callable[[], object], attempt: Attempt) -> None:
        """The app's code, under the job's timeout."""
        try:
            self._timeout.call(work, attempt.claim, attempt.payload)
        finally:
            self._baseline.restore_signals()

    def _exit_unless_usable(self, raised: BaseException | None) -> None:
        self._baseline.exit_if_forked(raised)
        if other := self._event_loop.blocked_by:
            # The job is not to blame. As a crash it spends no try, and cannot repeat for ever.
            why = f"the event loop was blocked by what the job {other} left on it"
            self._page.set_exit_reason(why)
            os._exit(Exit.FAILURE)
