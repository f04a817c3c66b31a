"""Running one claimed job in a worker, under its timeout, and deciding what becomes of it."""

import os
import signal
import time
from collections.abc import Callable
from types import CoroutineType
from typing import TYPE_CHECKING, Any

import msgspec

from tickd.app.current import CurrentJob, running
from tickd.app.current_loop import current_loop, forget_current_loop, running_loop
from tickd.app.job import Job, registry
from tickd.app.listeners import listeners
from tickd.config.names import did_not_run
from tickd.ipc.worker import FAILURE_NOTICE, StatusPage, WorkerState
from tickd.model import policy
from tickd.model.config import Pool
from tickd.model.errors import BadArguments, Exit, JobTimeout, describe
from tickd.model.events import JobFailed, JobProcessed, JobProcessing
from tickd.model.job import MAX_PAYLOAD, Claim, Outcome, Payload, Result
from tickd.model.payload import (
    BadPayload,
    NewerPayload,
    payload_or_blank,
    plain_arguments,
    read_payload,
)
from tickd.model.units import format_duration, format_size
from tickd.worker import greenlets
from tickd.worker.baseline import Baseline
from tickd.worker.exceptions import is_caused_by, traceback_of
from tickd.worker.log import WorkerLog

if TYPE_CHECKING:
    from tickd.worker.event_loop import EventLoop


class Runner:
    """`replace_worker` gets a reason once this process is no longer fit for more jobs."""

    _baseline: Baseline

    def __init__(self, pool: Pool, page: StatusPage, log: WorkerLog, supervisor: int) -> None:
        self.replace_worker = ""
        self.deadline = 0.0
        self._pool = pool
        self._page = page
        self._log = log
        self._pid, self._supervisor = os.getpid(), supervisor
        self._timeout: JobTimeout | None = None
        self._limit = 0.0
        self._event_loop: EventLoop | None = None
        self._running_loop: object = None

    def take_baseline(self) -> None:
        """The app is set up. Each job will find the process as it is now."""
        self._baseline, self._running_loop = Baseline(), running_loop()
        self._restore_event_loop()

    def run(self, claim: Claim, settle: Callable[[Outcome], None]) -> Outcome | None:
        """Run the job. Returns its outcome for the next step, unless it is settled otherwise."""
        baseline = self._baseline
        # The job's listeners are inside, since one may undo what another did before the job.
        outcome = baseline.new_context().run(self._run, claim, settle)
        baseline.restore_files()
        if not self._restore_event_loop() or baseline.lost:
            self.replace_worker = self.replace_worker or "unclean"
        return outcome

    def _run(self, claim: Claim, settle: Callable[[Outcome], None]) -> Outcome | None:
        try:
            payload = read_payload(claim.payload)
        except BadPayload as error:
            blank = payload_or_blank(claim.payload)
            if isinstance(error, NewerPayload):
                outcome = policy.after_unknown(claim, blank, self._pool, str(error))
            else:
                outcome = policy.failed(claim, blank, str(error))
            return self._conclude(outcome, blank, None, 0, settle)
        if claim.crashes and (spent := policy.over_crashes(claim, payload, self._pool)):
            return self._conclude(spent, payload, None, 0, settle)
        if job := registry.get(payload.job):
            started = time.monotonic()
            outcome, exception = self._attempt(job, claim, payload, started)
            if self._timeout and outcome.kind == "again" and os.getppid() == self._supervisor:
                return None  # Its threads may still work. The supervisor waits for our end.
            return self._conclude(outcome, payload, exception, time.monotonic() - started, settle)
        if payload.job == FAILURE_NOTICE:
            return self._pass_on_failure(claim, payload)
        why = f'the app has no job "{payload.job}"'
        outcome = policy.after_unknown(claim, payload, self._pool, why)
        return self._conclude(outcome, payload, None, 0, settle)

    def emit(self, event: object) -> bool:
        """Tell the listeners. False if one of them returned False."""
        agreed = True
        for listener in listeners.get(type(event), ()):
            try:
                agreed &= self._awaited(listener(event)) is not False
            except Exception as error:
                self._listener_failed(event, error)
                self._mind_lost_connection(error)
        return agreed

    def on_alarm(self, *_: object) -> None:
        # An alarm from outside, or one that was meant for the job before, is not for this job.
        if self.deadline and time.monotonic() >= self.deadline:
            limit = format_duration(self._limit)
            self._timeout = JobTimeout(f"the job ran past its timeout of {limit}")
            if not (self._event_loop and self._event_loop.interrupt(self._timeout)):
                greenlets.raise_in_job(self._timeout, lambda: bool(self.deadline))

    def _attempt(
        self, job: Job[..., Any], claim: Claim, payload: Payload, started: float
    ) -> tuple[Outcome, BaseException | None]:
        current = CurrentJob(claim.id, payload.job, claim.queue, claim.attempt)
        token = running.set(current)
        raised: BaseException | None = None
        result, fits = b"", False
        try:
            try:
                self._arm(claim, payload, started)
                args, kwargs = job._signature().decode(payload.args, payload.kwargs)
                fits = True
                if JobProcessing in listeners:
                    self.emit(JobProcessing(**_facts(claim, payload)))
                value = self._awaited(job._function(*args, **kwargs))
                if value is not None and did_not_run(value):
                    current.fail("the job returned a generator, whose body never ran")
                if payload.keep_result and current._released is None and not current._failure:
                    result = _encoded_result(job, value, current)
            finally:
                self.deadline = 0.0
                self._baseline.restore_signals()
        except BaseException as error:
            raised = error
        if os.getpid() != self._pid:  # The job forked, and its child came back here.
            os._exit(int(raised is not None and getattr(raised, "code", 1) not in (0, None)))
        if self._event_loop and (other := self._event_loop.blocked_by):
            # The job is not to blame. As a crash it spends no try, and cannot repeat for ever.
            self._page.set_exit_reason(
                f"the event loop was blocked by what the job {other} left on it"
            )
            os._exit(Exit.FAILURE)
        self._page.enter(WorkerState.IDLE)
        running.reset(token)
        if current._stop:
            self.replace_worker = "stop_worker"
        if self._timeout:
            raised, self.replace_worker = self._timeout, "timeout"
        if not fits and isinstance(raised, BadArguments):  # Newer code may have dispatched it.
            return policy.after_unknown(claim, payload, self._pool, describe(raised)), raised
        return self._outcome(claim, payload, current, raised, result)

    def _outcome(
        self,
        claim: Claim,
        payload: Payload,
        current: CurrentJob,
        raised: BaseException | None,
        result: bytes,
    ) -> tuple[Outcome, BaseException | None]:
        if raised is not None:
            self._mind_lost_connection(raised)
        if isinstance(failure := current._failure, BaseException):
            return policy.failed(claim, payload, describe(failure), traceback_of(failure)), failure
        if failure:
            return policy.failed(claim, payload, str(failure)), None
        if raised is not None:
            error, trace = describe(raised), traceback_of(raised)
            return policy.after_error(claim, payload, self._pool, time.time(), error, trace), raised
        if current._released is not None:
            return policy.after_release(claim, payload, time.time(), current._released), None
        return Outcome(claim, "done", result=result, keep_result=payload.keep_result), None

    def _conclude(
        self,
        outcome: Outcome,
        payload: Payload,
        exception: BaseException | None,
        duration: float,
        settle: Callable[[Outcome], None],
    ) -> Outcome | None:
        claim = outcome.claim
        self._log(*policy.as_event(outcome, payload, duration))
        news: object
        if outcome.kind == "done" and JobProcessed in listeners:
            news = JobProcessed(**_facts(claim, payload), duration=duration)
        elif outcome.kind == "failed" and JobFailed in listeners:
            news = JobFailed(**_facts(claim, payload), error=outcome.error, exception=exception)
        else:
            return outcome
        settle(outcome)  # First, so that a listener that hangs or crashes cannot repeat the job.
        self._emit_in_time(news, claim, payload)
        return None

    def _pass_on_failure(self, claim: Claim, notice: Payload) -> Outcome:
        try:
            facts = plain_arguments(notice)[1]
            facts["args"] = tuple(facts["args"])
            news = JobFailed(**facts)
        except (KeyError, TypeError) as error:
            return policy.failed(claim, notice, f"a notice cannot be decoded: {describe(error)}")
        self._emit_in_time(news, claim, notice)
        return Outcome(claim, "delivered")

    def _emit_in_time(self, news: object, claim: Claim, payload: Payload) -> None:
        try:
            try:
                self._arm(claim, payload, time.monotonic())
                self.emit(news)
            finally:
                self.deadline = 0.0
                self._baseline.restore_signals()
        except JobTimeout as error:
            self._listener_failed(news, error)
            self.replace_worker = "timeout"
        self._page.enter(WorkerState.IDLE)

    def _arm(self, claim: Claim, payload: Payload, now: float) -> None:
        self._timeout = None
        self._limit = policy.timeout_of(payload, self._pool)
        self.deadline = now + self._limit if self._limit else 0.0
        self._page.start_job(self.deadline, claim.attempt, claim.id, payload.job)
        # This replaces the last job's timer. Between jobs an alarm finds no deadline, and passes.
        signal.setitimer(signal.ITIMER_REAL, self._limit)

    def _listener_failed(self, event: object, error: BaseException) -> None:
        details = {"error": describe(error)[:2000], "traceback": traceback_of(error)[-8000:]}
        self._log("error", "listener.failed", {"listening_to": type(event).__name__, **details})

    def _awaited(self, value: object) -> object:
        if not isinstance(value, CoroutineType):
            return value
        return (self._event_loop or self._open_event_loop()).run(value)

    def _open_event_loop(self) -> "EventLoop":
        from tickd.worker.event_loop import EventLoop

        self._event_loop = EventLoop()
        return self._event_loop

    def _restore_event_loop(self) -> bool:
        """The first loop that is left open is the worker's, since connections may be tied to it."""
        # Playwright's sync API leaves one running, under which asyncio and Django refuse to work.
        if running_loop() not in (None, self._running_loop):
            return False
        if self._event_loop or current_loop():
            return (self._event_loop or self._open_event_loop()).restore()
        forget_current_loop()
        return True

    def _mind_lost_connection(self, error: BaseException) -> None:
        if is_caused_by(error, self._pool.restart_on):
            self.replace_worker = self.replace_worker or "lost_connection"


def _facts(claim: Claim, payload: Payload) -> dict[str, Any]:
    try:
        args, kwargs = registry[payload.job]._signature().decode(payload.args, payload.kwargs)
    except Exception:
        args, kwargs = plain_arguments(payload)
    return policy.facts_of(claim, payload) | {"args": tuple(args), "kwargs": kwargs}


def _encoded_result(job: Job[..., Any], value: object, current: CurrentJob) -> bytes:
    """A result that cannot be kept fails the job for good: another try would repeat its work."""
    try:
        data = msgspec.json.encode(Result(job._signature().result.encode(value)))
        if len(data) <= MAX_PAYLOAD:
            return data
        fault = f"{job.name}: the result is larger than the limit of {format_size(MAX_PAYLOAD)}"
    except BadArguments as error:
        fault = str(error)
    current.fail(f"the job has run, but its result was not kept: {fault}")
    return b""
