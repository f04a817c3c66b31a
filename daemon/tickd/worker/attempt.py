"""One call of a job's function, and the outcome that follows from how it went."""

import time
from typing import Any

import msgspec

from tickd.app.current import CurrentJob
from tickd.app.job import Job, registry
from tickd.app.listeners import listeners
from tickd.config.names import did_not_run
from tickd.model import job_outcomes
from tickd.model.config import Pool
from tickd.model.errors import BadArguments, describe
from tickd.model.events import JobProcessing
from tickd.model.job import MAX_PAYLOAD, Claim, Outcome, Payload, Result
from tickd.model.payload import plain_arguments
from tickd.model.units import format_size
from tickd.worker.emitter import Emitter
from tickd.worker.event_loop import EventLoop
from tickd.worker.exceptions import traceback_of


class Attempt:
    def __init__(self, job: Job[..., Any], claim: Claim, payload: Payload) -> None:
        self.current = CurrentJob(claim.id, payload.job, claim.queue, claim.attempt)
        self._job = job
        self._claim = claim
        self._payload = payload
        self._arguments_fit = False
        self._result = b""

    def call(self, emitter: Emitter, event_loop: EventLoop) -> None:
        job, payload, current = self._job, self._payload, self.current
        args, kwargs = job._signature().decode(payload.args, payload.kwargs)
        self._arguments_fit = True
        if JobProcessing in listeners:
            emitter.emit(JobProcessing(**event_fields(self._claim, payload)))
        value = event_loop.result_of(job._function(*args, **kwargs))
        if value is not None and did_not_run(value):
            current.fail("the job returned a generator, whose body never ran")
        if payload.keep_result and current._released is None and not current._failure:
            self._keep(value)

    def was_refused(self, raised: BaseException | None) -> bool:
        """Whether its arguments did not fit. Newer code may have dispatched it."""
        if self._arguments_fit or not isinstance(raised, BadArguments):
            return False
        return not isinstance(raised.__context__, RecursionError)  # No worker has more stack.

    def outcome(self, raised: BaseException | None, pool: Pool) -> Outcome:
        claim, payload, failure = self._claim, self._payload, self.current._failure
        if raised is not None and self.was_refused(raised):
            return job_outcomes.after_unknown(claim, payload, pool, describe(raised))
        if isinstance(failure, BaseException):
            return job_outcomes.failed(claim, payload, describe(failure), traceback_of(failure))
        if failure:
            return job_outcomes.failed(claim, payload, str(failure))
        if raised is not None:
            error, trace = describe(raised), traceback_of(raised)
            return job_outcomes.after_error(claim, payload, pool, time.time(), error, trace)
        if self.current._released is not None:
            return job_outcomes.after_release(claim, payload, time.time(), self.current._released)
        return Outcome(claim, "done", result=self._result, keep_result=payload.keep_result)

    def exception(self, raised: BaseException | None) -> BaseException | None:
        """The one that listeners are shown. What `fail()` was given goes first."""
        cause = self.current._failure or raised
        return cause if isinstance(cause, BaseException) else None

    def _keep(self, value: object) -> None:
        """A result that cannot be kept fails the job for good: another try would redo its work."""
        job = self._job
        try:
            data = msgspec.json.encode(Result(job._signature().result.encode(value)))
            if len(data) <= MAX_PAYLOAD:
                self._result = data
                return
            fault = f"{job.name}: the result is larger than the limit of {format_size(MAX_PAYLOAD)}"
        except BadArguments as error:
            fault = str(error)
        self.current.fail(f"the job has run, but its result was not kept: {fault}")


def event_fields(claim: Claim, payload: Payload) -> dict[str, Any]:
    try:
        args, kwargs = registry[payload.job]._signature().decode(payload.args, payload.kwargs)
    except Exception:
        args, kwargs = plain_arguments(payload)
    return job_outcomes.facts_of(claim, payload) | {"args": tuple(args), "kwargs": kwargs}
