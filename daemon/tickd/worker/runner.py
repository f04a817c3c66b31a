"""The life of a job in a worker, from its claim to its outcome."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from tickd.app.current import running
from tickd.app.job import Job, registry
from tickd.app.listeners import listeners
from tickd.ipc.worker import FAILURE_NOTICE, StatusPage, WorkerSpec, WorkerState
from tickd.model import job_outcomes
from tickd.model.errors import Exit, JobTimeout, describe
from tickd.model.events import JobEvent, JobFailed, JobProcessed
from tickd.model.job import Claim, Outcome, Payload
from tickd.model.payload import BLANK, BadPayload, NewerPayload, plain_arguments, read_payload
from tickd.worker import greenlets
from tickd.worker.attempt import Attempt, event_fields
from tickd.worker.baseline import Baseline
from tickd.worker.consumer import Consumer
from tickd.worker.emitter import Emitter
from tickd.worker.event_loop import EventLoop
from tickd.worker.log import WorkerLog
from tickd.worker.stop_conditions import StopConditions
from tickd.worker.timeout import Timeout


@dataclass(eq=False)
class Runner:
    _spec: WorkerSpec
    _page: StatusPage
    _log: WorkerLog
    _event_loop: EventLoop
    _timeout: Timeout
    _emitter: Emitter
    _consumer: Consumer
    _stop: StopConditions

    def take_baseline(self) -> None:
        """The app is set up. Each job will find the process as it is now."""
        self._pid, self._baseline = os.getpid(), Baseline()
        self._event_loop.take_baseline()

    def run(self, claim: Claim) -> None:
        # Listeners share the job's context, since one may undo what another did before the job.
        self._baseline.new_context().run(self._process, claim)
        self._baseline.restore_files()
        if not self._event_loop.restore() or self._baseline.lost:
            self._stop.request("unclean")
        greenlets.provide_poll()  # A job may have imported what patches.

    def _process(self, claim: Claim) -> None:
        pool = self._spec.pool
        try:
            payload = read_payload(claim.payload)
        except NewerPayload as error:
            return self._conclude(job_outcomes.after_unknown(claim, BLANK, pool, str(error)), BLANK)
        except BadPayload as error:
            return self._conclude(job_outcomes.failed(claim, BLANK, str(error)), BLANK)
        if claim.crashes and (outcome := job_outcomes.over_crashes(claim, payload, pool)):
            self._conclude(outcome, payload)
        elif job := registry.get(payload.job):
            self._attempt(job, claim, payload)
        elif payload.job == FAILURE_NOTICE:
            self._consumer.settle_at_next_claim(self._deliver_notice(claim, payload))
        else:
            why = f'the app has no job "{payload.job}"'
            self._conclude(job_outcomes.after_unknown(claim, payload, pool, why), payload)

    def _attempt(self, job: Job[..., Any], claim: Claim, payload: Payload) -> None:
        attempt = Attempt(job, claim, payload)
        started, token = time.monotonic(), running.set(attempt.current)
        raised: BaseException | None = None
        try:
            self._call(partial(attempt.call, self._emitter, self._event_loop), claim, payload)
        except BaseException as error:
            raised = error
        self._exit_unless_usable(raised)
        self._page.enter(WorkerState.IDLE)
        running.reset(token)
        if attempt.current._stop:
            self._stop.request("stop_worker")
        if self._timeout.error:
            raised = self._timeout.error
            self._stop.request("timeout")
        if raised is not None and not attempt.was_refused(raised):
            self._stop.after_error(raised)
        outcome = attempt.outcome(raised, self._spec.pool)
        if self._timeout.error and outcome.kind == "again" and not self._spec.is_orphaned():
            return  # Its threads may still work. The supervisor puts it back once we have ended.
        self._conclude(outcome, payload, attempt.exception(raised), time.monotonic() - started)

    def _conclude(
        self,
        outcome: Outcome,
        payload: Payload,
        exception: BaseException | None = None,
        duration: float = 0,
    ) -> None:
        claim = outcome.claim
        self._log(*job_outcomes.as_event(outcome, payload, duration))
        event: JobEvent
        if outcome.kind == "done" and JobProcessed in listeners:
            event = JobProcessed(**event_fields(claim, payload), duration=duration)
        elif outcome.kind == "failed" and JobFailed in listeners:
            fields = event_fields(claim, payload)
            event = JobFailed(**fields, error=outcome.error, exception=exception)
        else:
            return self._consumer.settle_at_next_claim(outcome)
        self._consumer.settle(outcome)  # First, or a listener that crashes would repeat the job.
        self._emit(event, claim, payload)

    def _deliver_notice(self, claim: Claim, notice: Payload) -> Outcome:
        try:
            fields = plain_arguments(notice)[1]
            fields["args"] = tuple(fields["args"])
            event = JobFailed(**fields)
        except (KeyError, TypeError) as error:
            return job_outcomes.failed(
                claim, notice, f"a notice cannot be decoded: {describe(error)}"
            )
        self._emit(event, claim, notice)
        return Outcome(claim, "delivered")

    def _emit(self, event: JobEvent, claim: Claim, payload: Payload) -> None:
        try:
            self._call(partial(self._emitter.emit, event), claim, payload)
        except JobTimeout as error:
            self._emitter.log_failure(event, error)
            self._stop.request("timeout")
        self._page.enter(WorkerState.IDLE)

    def _call(self, work: Callable[[], object], claim: Claim, payload: Payload) -> None:
        """The app's code, under the job's timeout."""
        try:
            self._timeout.call(work, claim, payload)
        finally:
            self._baseline.restore_signals()

    def _exit_unless_usable(self, raised: BaseException | None) -> None:
        if os.getpid() != self._pid:  # The job forked, and its child came back here.
            os._exit(int(raised is not None and getattr(raised, "code", 1) not in (0, None)))
        if other := self._event_loop.blocked_by:
            # The job is not to blame. As a crash it spends no try, and cannot repeat for ever.
            why = f"the event loop was blocked by what the job {other} left on it"
            self._page.set_exit_reason(why)
            os._exit(Exit.FAILURE)
