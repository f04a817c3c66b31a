"""What stands in for the store in an app's tests: it records jobs, or runs them at once."""

import asyncio
import contextvars
import inspect
import threading
import time
from collections.abc import Coroutine, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from msgspec.structs import replace

from tickd.app import framework
from tickd.app.arounds import await_inside, call_inside, encoded_result
from tickd.app.current import CurrentJob, running
from tickd.app.current_loop import current_loop
from tickd.app.registry import registry
from tickd.model.errors import ConfigError, JobError, TickdError, describe
from tickd.model.job import NewJob, StoredJob
from tickd.model.job_outcomes import result_for
from tickd.model.payload import read_payload
from tickd.model.units import quote


@dataclass(frozen=True)
class Dispatch:
    """One dispatch, with its arguments as a worker would get them."""

    job: str
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    queue: str
    delay: float
    headers: dict[str, Any] = field(default_factory=dict)


class StandIn:
    app_transactions = None

    def __init__(self) -> None:
        self.jobs = self.lookup = self
        self.dispatches: list[Dispatch] = []
        self._stored: dict[str, StoredJob] = {}

    def push(self, jobs: Sequence[NewJob]) -> list[str]:
        return [self._record(job)[0].id for job in jobs]

    async def apush(self, jobs: Sequence[NewJob]) -> list[str]:
        return self.push(jobs)

    def find(self, job_id: str) -> StoredJob | None:
        return self._stored.get(job_id)

    def result(self, job_id: str) -> bytes:
        if not ((job := self.find(job_id)) and job.result):
            raise TickdError("the job has not run to its end; use tickd.testing.inline()")
        return job.result

    def cancel(self, results: Mapping[str, bytes], keep: float) -> list[str]:
        for job_id, result in results.items():
            self._update(job_id, state="ended", result=result)
        return list(results)

    def _record(self, job: NewJob) -> tuple[CurrentJob, Dispatch]:
        payload = read_payload(job.payload)
        args, kwargs = registry[payload.job]._signature().decode(payload.args, payload.kwargs)
        headers = payload.headers or {}
        dispatch = Dispatch(payload.job, tuple(args), kwargs, job.queue, job.delay, headers)
        self.dispatches.append(dispatch)
        stored = StoredJob(job.id, "ready", job.queue, job.payload, due=time.time() + job.delay)
        self._stored[job.id] = replace(stored, state="delayed") if job.delay else stored
        return CurrentJob(job.id, payload.job, job.queue, 1, dict(headers)), dispatch

    def _update(self, job_id: str, **fields: object) -> None:
        self._stored[job_id] = replace(self._stored[job_id], **fields)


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

    def _call(self, current: CurrentJob, dispatch: Dispatch) -> None:
        job, loop = registry[dispatch.job], _LoopInThread()
        is_free = threading.current_thread() is self._thread and not asyncio._get_running_loop()
        run = self._run if is_free else loop.run

        def work() -> object:
            value = job._function(*dispatch.args, **dispatch.kwargs)
            return run(value, contextvars.copy_context()) if inspect.iscoroutine(value) else value

        with closing(loop):
            if job._is_async and framework.run_async_inline and not asyncio._get_running_loop():
                framework.run_async_inline(self._await(current, dispatch))
            elif job._is_async:
                run(self._await(current, dispatch), contextvars.copy_context())
            else:
                with _Ending(self, current) as ending:
                    ending.value = call_inside(current, work, run)

    async def _await(self, current: CurrentJob, dispatch: Dispatch) -> None:
        work = partial(registry[dispatch.job]._function, *dispatch.args, **dispatch.kwargs)
        with _Ending(self, current) as ending:
            ending.value = await await_inside(current, work)

    def _run(self, coroutine: Coroutine[Any, Any, Any], context: contextvars.Context) -> Any:
        """On the app's loop or the block's, so that connections stay usable as in a worker."""
        if (loop := current_loop()) and not loop.is_running():
            return loop.run_until_complete(loop.create_task(coroutine, context=context))
        return self._own_loop.run(coroutine, context=context)


class _LoopInThread:
    """For a job that is dispatched where no loop can be run. Nothing is made until it is used."""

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


class _Ending:
    """Keeps the stored job as a worker would, and lets a failure through to the test."""

    value: object = None

    def __init__(self, runner: InlineRunner, current: CurrentJob) -> None:
        self._runner = runner
        self._current = current

    def __enter__(self) -> "_Ending":
        running.set(self._current)
        self._runner._update(self._current.id, state="running", attempt=1)
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        current, update = self._current, partial(self._runner._update, self._current.id)
        update(record=current._fields())
        if failure := error or current._failure:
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
            return
        value = encoded_result(registry[current.name]._signature().result, self.value)
        result = result_for(job, payload, "done", value=value)
        runner._update(current.id, state="ended", result=result)


def stand_in_for(mode: str) -> StandIn:
    if mode.lower() not in ("record", "inline"):
        raise ConfigError.at("$TICKD_TESTING", f"{quote(mode)} is not one of record, inline")
    return InlineRunner() if mode.lower() == "inline" else StandIn()
