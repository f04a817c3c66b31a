"""One claim in a worker: whether its job may start, the call, and the outcome that follows."""

import time
from functools import partial
from typing import Any

from msgspec.structs import replace

from tickd.app import framework, telemetry
from tickd.app.arounds import arounds, as_result, await_inside, call_inside, encoded_result
from tickd.app.current import CurrentJob, running
from tickd.app.follow_ups import hand_over
from tickd.app.listeners import JobStopped, listeners
from tickd.app.registry import Registered, registry
from tickd.config.names import did_not_run
from tickd.ipc.worker import FAILURE_NOTICE
from tickd.model import job_outcomes
from tickd.model.config import Pool
from tickd.model.errors import BadArguments, describe
from tickd.model.events import JobEvent, JobFailed, JobProcessed, JobProcessing
from tickd.model.job import MAX_PAYLOAD, Claim, Outcome, Payload
from tickd.model.payload import BLANK, BadPayload, NewerPayload, plain_arguments, read_payload
from tickd.model.units import format_size
from tickd.worker.emitter import Emitter
from tickd.worker.event_loop import Awaiter, result_of
from tickd.worker.exceptions import is_retried, traceback_of
from tickd.worker.own_store import OwnStore
from tickd.worker.renewing import renewal
from tickd.worker.sql.statements import statements

# A job that is to be cancelled can see that between short statements, and stop where it likes.
_LONG_STATEMENT = 1.0


class _BoundJob(partial[Any]):
    def __repr__(self) -> str:
        """Without its arguments, which an error reporter would send among our variables."""
        return "<the job>"


class Attempt:
    """`begin`, then `call` or `acall` unless there is a `verdict`, then `end`: in one context."""

    job: Registered | None = None
    verdict: Outcome | None = None
    """The outcome of a claim that is not to be run."""
    notice: JobFailed | None = None
    """What a failure notice tells."""
    duration = 0.0
    _arguments_fit = _was_interrupted = False
    _value: object = None
    _result = b""
    _exception: BaseException | None = None

    def __init__(self, claim: Claim, pool: Pool, store_time: float, store: OwnStore) -> None:
        self.claim = claim
        self._pool = pool
        self.waited = store_time - claim.due
        self.payload = payload = self._read(store)
        self.current = current = CurrentJob(
            claim.id, payload.job, claim.queue, claim.attempt, payload.headers
        )
        current._store, current._claim, current._membership = store, claim, payload.membership

    @property
    def must_run_alone(self) -> bool:
        return bool(self.job) and job_outcomes.must_run_alone(self.claim, self.payload, self._pool)

    @property
    def must_never_repeat(self) -> bool:
        return job_outcomes.must_never_repeat(self.payload, self._pool) and bool(self.job)

    def begin(self) -> None:
        self._started, current = time.monotonic(), self.current
        if notice := self.notice:
            current = CurrentJob(notice.id, notice.job, notice.queue, notice.attempt)
        elif self.job:
            running.set(current)
        is_news = not self.verdict or self.verdict.kind == "failed"
        self._spans = telemetry.spans_for(current, self.payload.trace) if is_news else None

    def call(self, emitter: Emitter, awaiter: Awaiter) -> None:
        if (job := self.job) is None:
            emitter.emit(self.notice, awaiter)
            return
        work = self._bound(job)
        with framework.around_work():
            if JobProcessing in listeners:
                emitter.emit(JobProcessing(**self._event_fields()), awaiter)
            if not arounds:
                value = result_of(work(), awaiter)
            elif job._is_async:
                value = awaiter.run(await_inside(self.current, work))
            else:
                value = call_inside(self.current, lambda: result_of(work(), awaiter), awaiter.run)
        if value is not None or self.payload.keep_result:
            self._returned(job, value)

    async def acall(self, job: Registered, emitter: Emitter) -> None:
        work = self._bound(job)
        with framework.around_work():
            if JobProcessing in listeners:
                await emitter.aemit(JobProcessing(**self._event_fields()))
            value = await (await_inside(self.current, work) if arounds else work())
        if value is not None or self.payload.keep_result:
            self._returned(job, value)

    def note_cancel_request(self) -> None:
        """From any thread, again and again. It ends one long statement, and spares the clean-up."""
        self.current.cancelled = True
        if not self._was_interrupted:
            self._was_interrupted = statements.cancel(self.claim.id, older_than=_LONG_STATEMENT)

    def was_refused(self, raised: BaseException | None) -> bool:
        """Whether its arguments did not fit. Newer code may have dispatched it."""
        if self._arguments_fit or not isinstance(raised, BadArguments):
            return False
        return not isinstance(raised.__context__, RecursionError)  # No worker has more stack.

    def end(self, raised: BaseException | None, excuse: str = "") -> Outcome:
        """With an `excuse`, what it raised may be another job's fault."""
        current = self.current
        if self.job:
            self.duration = time.monotonic() - self._started
        outcome = self.verdict or self._outcome(raised, excuse)
        if current._progress or current._record or current._steps:
            outcome = replace(outcome, record=(outcome.record or {}) | current._fields())
        if self._spans:
            has_failed = outcome.kind == "failed" or outcome.claim.spent > self.claim.spent
            error = self.notice.error if self.notice else outcome.error * has_failed
            self._spans.end(error, self._exception)
        return outcome

    def event_after(self, outcome: Outcome) -> JobEvent | None:
        """For the listeners, if there are any."""
        if outcome.kind == "cancelled":
            return self.event_after_cancel()
        if outcome.kind == "done" and (JobProcessed in listeners or self.current._on_end):
            return JobProcessed(**self._event_fields(), duration=self.duration, result=self._value)
        if outcome.kind == "failed" and JobFailed in listeners:
            return JobFailed(**self._event_fields(), error=outcome.error, exception=self._exception)
        return None

    def event_after_cancel(self) -> JobEvent | None:
        """Also for an outcome that the store has overruled."""
        return JobStopped(**self._event_fields()) if self.current._on_end else None

    def _read(self, store: OwnStore) -> Payload:
        claim, pool = self.claim, self._pool
        try:
            payload = read_payload(claim.payload)
        except NewerPayload as error:
            self.verdict = job_outcomes.after_unknown(claim, BLANK, pool, str(error))
            return BLANK
        except BadPayload as error:
            self.verdict = job_outcomes.failed(claim, BLANK, str(error))
            return BLANK
        if payload.follows:
            self.verdict = hand_over(claim, payload, store.jobs, store.lookup)
        elif payload.afresh and payload.job in registry:
            self.verdict = renewal(registry[payload.job], claim, payload, pool)
        elif claim.crashes and (outcome := job_outcomes.over_crashes(claim, payload, pool)):
            self.verdict = outcome
        elif job_outcomes.has_expired(payload, claim.attempt - 1, claim.bounces, self.waited):
            self.verdict = job_outcomes.dropped(claim, payload, "expired")
        elif payload.job in registry:
            self.job = registry[payload.job]
        elif payload.job == FAILURE_NOTICE:
            self._read_notice(payload)
        else:
            why = f'the app has no job "{payload.job}"'
            self.verdict = job_outcomes.after_unknown(claim, payload, pool, why)
        return payload

    def _read_notice(self, payload: Payload) -> None:
        try:
            fields = plain_arguments(payload)[1]
            fields |= {"args": tuple(fields["args"]), "headers": payload.headers or {}}
            self.notice = JobFailed(**fields)
        except (KeyError, TypeError) as error:
            why = f"a notice cannot be decoded: {describe(error)}"
            self.verdict = job_outcomes.failed(self.claim, payload, why)

    def _bound(self, job: Registered) -> "_BoundJob":
        args, kwargs = job._signature().decode(self.payload.args, self.payload.kwargs)
        self._arguments_fit = True
        return _BoundJob(job._function, *args, **kwargs)

    def _returned(self, job: Registered, value: object) -> None:
        """A result that cannot be kept fails the job for good: another try would redo its work."""
        current = self.current
        if JobProcessed in listeners:  # Otherwise a large value would only take up memory.
            self._value = as_result(value)
        if value is not None and did_not_run(value):
            current.fail("the job returned a generator, whose body never ran")
        if not self.payload.keep_result or current._released is not None or current._failure:
            return
        try:
            encoded = encoded_result(job._signature().result, value)
            self._result = job_outcomes.result_for(self.claim, self.payload, "done", value=encoded)
            if len(self._result) <= MAX_PAYLOAD:
                return
            fault = f"{job.name}: the result is larger than the limit of {format_size(MAX_PAYLOAD)}"
        except BadArguments as error:
            fault = str(error)
        current.fail(f"the job has run, but its result was not kept: {fault}")

    def _outcome(self, raised: BaseException | None, excuse: str) -> Outcome:
        claim, payload, current = self.claim, self.payload, self.current
        if self.notice:
            return Outcome(claim, "delivered")
        if raised is None and not current._failure and current._released is None:
            return Outcome(claim, "done", 0.0, "", "", self._result, payload.keep_result)
        if current.cancelled:
            return job_outcomes.dropped(claim, payload, "cancelled")
        if raised is not None and self.was_refused(raised):
            return job_outcomes.after_unknown(claim, payload, self._pool, describe(raised))
        if isinstance(failure := current._failure, BaseException):
            self._exception = failure
            return job_outcomes.failed(claim, payload, describe(failure), traceback_of(failure))
        if failure:
            return job_outcomes.failed(claim, payload, str(failure))
        if raised is None:
            return job_outcomes.after_release(claim, payload, current._released or 0.0)
        if excuse:
            return job_outcomes.again_alone(claim, f"{describe(raised)}, but {excuse}")
        self._exception, error, trace = raised, describe(raised), traceback_of(raised)
        retried = is_retried(raised, payload)
        return job_outcomes.after_error(claim, payload, self._pool, error, trace, retried)

    def _event_fields(self) -> dict[str, Any]:
        payload = self.payload
        try:
            args, kwargs = registry[payload.job]._signature().decode(payload.args, payload.kwargs)
        except Exception:
            args, kwargs = plain_arguments(payload)
        facts = job_outcomes.facts_of(self.claim, payload)
        return facts | {"args": tuple(args), "kwargs": kwargs, "headers": self.current.headers}
