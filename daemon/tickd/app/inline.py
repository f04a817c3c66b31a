"""The stand-in that runs each job at once, in the test's own process."""

import asyncio
import contextvars
import inspect
import math
import threading
from collections import deque
from collections.abc import Coroutine, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from tickd.app import framework
from tickd.app.arounds import await_inside, call_inside, encoded_result
from tickd.app.current import CurrentJob, running
from tickd.app.current_loop import current_loop
from tickd.app.registry import registry
from tickd.app.stand_in import Dispatch, StandIn, dispatch_of
from tickd.flows.advancing import advance_any
from tickd.flows.plan import PlannedBatch, PlannedChain
from tickd.flows.starting import first_change
from tickd.model.errors import ConfigError, JobError, describe
from tickd.model.job import Claim, NewJob
from tickd.model.job_outcomes import result_for
from tickd.model.payload import read_payload
from tickd.model.units import quote


class InlineRunner(StandIn):
    def __init__(self) -> None:
        super().__init__()
        self._thread = threading.current_thread()
        self._own_loop = asyncio.Runner(loop_factory=asyncio.new_event_loop)

    def close(self) -> None:
        self._own_loop.close()

    def push(self, jobs: Sequence[NewJob]) -> list[str]:
        for job in jobs:
            contextvars.copy_context().run(self._call, *self._record(job))
        return [job.id for job in jobs]

    async def apush(self, jobs: Sequence[NewJob]) -> list[str]:
        """An async job runs on the caller's loop, and a plain one in a thread."""
        for job in jobs:
            current, dispatch = self._record(job)
            if registry[dispatch.job]._is_async:
                await asyncio.create_task(self._await(current, dispatch))
            else:
                call = partial(contextvars.copy_context().run, self._call, current, dispatch)
                await (framework.run_plain_inline or asyncio.to_thread)(call)
        return [job.id for job in jobs]

    def start_flow(self, plan: PlannedChain | PlannedBatch) -> None:
        with _RunningFlow(self, plan) as flow:
            for job in flow.jobs():
                with flow.keeping_error():
                    self.push([job])

    async def astart_flow(self, plan: PlannedChain | PlannedBatch) -> None:
        with _RunningFlow(self, plan) as flow:
            for job in flow.jobs():
                with flow.keeping_error():
                    await self.apush([job])

    def _queue(self, job: NewJob) -> None:
        self._store(job)
        _queued.get(deque()).append(job)

    def _record(self, job: NewJob) -> tuple[CurrentJob, Dispatch]:
        self._store(job)
        self.dispatches.append(dispatch := dispatch_of(job))
        current = CurrentJob(job.id, dispatch.job, job.queue, 1, dict(dispatch.headers))
        current._store, current._claim = self, Claim(job.id, job.queue, job.payload, 1)
        current._membership = read_payload(job.payload).membership
        return current, dispatch

    def _call(self, current: CurrentJob, dispatch: Dispatch) -> None:
        job, loop = registry[dispatch.job], _LoopInThread()
        can_run_loop = (
            threading.current_thread() is self._thread and not asyncio._get_running_loop()
        )
        run = self._run if can_run_loop else loop.run

        def work() -> object:
            value = job._function(*dispatch.args, **dispatch.kwargs)
            return run(value, contextvars.copy_context()) if inspect.iscoroutine(value) else value

        with closing(loop):
            if job._is_async and framework.run_async_inline and not asyncio._get_running_loop():
                framework.run_async_inline(self._await(current, dispatch))
            elif job._is_async:
                run(self._await(current, dispatch), contextvars.copy_context())
            else:
                with _Attempt(self, current) as attempt:
                    attempt.value = call_inside(current, work, run)

    async def _await(self, current: CurrentJob, dispatch: Dispatch) -> None:
        work = partial(registry[dispatch.job]._function, *dispatch.args, **dispatch.kwargs)
        with _Attempt(self, current) as attempt:
            attempt.value = await await_inside(current, work)

    def _run(self, coroutine: Coroutine[Any, Any, Any], context: contextvars.Context) -> Any:
        """Use the app's loop or the block's, so that connections stay usable as in a worker."""
        if (loop := current_loop()) and not loop.is_running():
            return loop.run_until_complete(loop.create_task(coroutine, context=context))
        return self._own_loop.run(coroutine, context=context)


_queued: contextvars.ContextVar[deque[NewJob]] = contextvars.ContextVar("tickd.inline_flow")


class _RunningFlow:
    """Runs a flow to its end, with `catch` and `always`, and then raises its first error."""

    def __init__(self, runner: InlineRunner, plan: PlannedChain | PlannedBatch) -> None:
        self._runner = runner
        self._plan = plan
        self._errors: list[Exception] = []

    def __enter__(self) -> "_RunningFlow":
        self._token = _queued.set(deque())
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        _queued.reset(self._token)
        if self._errors and not kind:
            raise self._errors[0]

    def jobs(self) -> Iterator[NewJob]:
        runner, queued = self._runner, _queued.get()
        runner.flows.change([first_change(self._plan)])
        advance_any(runner, math.inf)
        while queued:
            if runner._stored[(job := queued.popleft()).id].state != "ended":
                yield job
                advance_any(runner, math.inf)

    @contextmanager
    def keeping_error(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._errors.append(error)


class _LoopInThread:
    """A loop in a second thread, started on first use, for when this thread cannot run one."""

    def __init__(self) -> None:
        self._runner = asyncio.Runner()
        self._thread: ThreadPoolExecutor | None = None

    def run(self, coroutine: Coroutine[Any, Any, Any], context: contextvars.Context) -> Any:
        self._thread = self._thread or ThreadPoolExecutor(1)
        return self._thread.submit(self._runner.run, coroutine, context=context).result()

    def close(self) -> None:
        if self._thread:
            with self._thread:
                self._thread.submit(self._runner.close)


class _Attempt:
    """Updates the stored job as a worker would, and lets a failure through to the test."""

    value: object = None

    def __init__(self, runner: InlineRunner, current: CurrentJob) -> None:
        self._runner = runner
        self._current = current

    def __enter__(self) -> "_Attempt":
        running.set(self._current)
        self._runner._update(self._current.id, state="running", attempt=1)
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        current, update = self._current, partial(self._runner._update, self._current.id)
        if self._runner._stored[current.id].state == "ended":  # It has cancelled itself.
            return
        self._runner.write_record(current._claim, current._fields())
        if failure := error or current._failure:
            self._runner.flows.count_ending(current.id, "failed")
            update(state="failed", error=failure if isinstance(failure, str) else describe(failure))
            if not error:
                raise failure if isinstance(failure, BaseException) else JobError(failure)
        elif current._released is not None:
            update(state="delayed" if current._released else "ready")
        else:
            self._keep_result_or_forget()

    def _keep_result_or_forget(self) -> None:
        runner, current = self._runner, self._current
        job = runner._stored[current.id]
        payload = read_payload(job.payload)
        if not payload.keep_result:
            del runner._stored[current.id]
            return runner.flows.count_ending(current.id, "done")
        value = encoded_result(registry[current.name]._signature().result, self.value)
        result = result_for(job, payload, "done", value=value)
        runner._update(current.id, state="ended", result=result)
        runner.flows.count_ending(current.id, "done", result)


def stand_in_for(mode: str) -> StandIn:
    if mode.lower() not in ("record", "inline"):
        raise ConfigError.at("$TICKD_TESTING", f"{quote(mode)} is not one of record, inline, off")
    return InlineRunner() if mode.lower() == "inline" else StandIn()
