"""For an app's own tests: record dispatches, run them inline, and ask what is due."""

import asyncio
import contextvars
import inspect
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import msgspec

from tickd.app.connection import Destination, connections
from tickd.app.current import CurrentJob, running
from tickd.app.current_loop import current_loop
from tickd.app.job import registry
from tickd.app.schedule import with_app
from tickd.config.clock_times import date_and_time
from tickd.config.load import load_files
from tickd.config.locate import find_source
from tickd.model.config import Config, Location, Release, Settings, Source
from tickd.model.errors import JobError, TickdError
from tickd.model.job import NewJob, Result
from tickd.model.payload import read_payload
from tickd.model.text import suggest
from tickd.timing.schedule import INSTANT, Schedule, schedule_of

__all__ = ["Dispatch", "due", "inline", "next_runs", "record"]


@dataclass(frozen=True)
class Dispatch:
    """One dispatch, with its arguments as a worker would get them."""

    job: str
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    queue: str
    delay: float


@contextmanager
def record() -> Iterator[list[Dispatch]]:
    """Inside the block, dispatches go to the list and no job runs."""
    recorder = _Recorder()
    with _standing_in(recorder):
        yield recorder.dispatches


@contextmanager
def inline() -> Iterator[list[Dispatch]]:
    """Inside the block, a dispatch runs its job at once, one time, and lets errors through."""
    with closing(_InlineRunner()) as runner, _standing_in(runner):
        yield runner.dispatches


def due(
    at: datetime | str,
    *,
    config: str | os.PathLike[str] | None = None,
    environment: str | None = None,
) -> list[str]:
    """The names of the tasks that have a slot in the second `at`. Filters are not run.

    The tasks are those of the configuration, found as the commands find it, and of whatever has
    been imported. A time without an offset is in the configuration's zone.
    """
    loaded = _load(config)
    instant = _instant(at, loaded)
    return [
        task.name
        for task in loaded.tasks
        if task.runs_in(environment or loaded.location.environment)
        and _has_slot(schedule_of(task, loaded.settings.timezone), instant // 1)
    ]


def next_runs(
    task: str,
    after: datetime | str,
    count: int = 1,
    *,
    config: str | os.PathLike[str] | None = None,
) -> list[datetime]:
    """A task's next slots, strictly after a time."""
    loaded = _load(config)
    tasks = {known.name: known for known in loaded.tasks}
    if task not in tasks:
        raise TickdError(f'there is no task "{task}"{suggest(task, tasks)}')
    schedule = schedule_of(tasks[task], loaded.settings.timezone)
    slots = zip(range(count), schedule.slots(_instant(after, loaded)), strict=False)
    return [datetime.fromtimestamp(slot, schedule.zone) for _, slot in slots]


class _Recorder:
    def __init__(self) -> None:
        self.dispatches: list[Dispatch] = []
        self._results: dict[str, bytes] = {}

    def push(self, jobs: Sequence[NewJob]) -> list[str]:
        for job in jobs:
            payload = read_payload(job.payload)
            args, kwargs = registry[payload.job]._signature().decode(payload.args, payload.kwargs)
            self.dispatches.append(Dispatch(payload.job, tuple(args), kwargs, job.queue, job.delay))
            self._handle(job.id, self.dispatches[-1], bool(payload.keep_result))
        return [job.id for job in jobs]

    def result(self, job_id: str) -> bytes:
        if job_id not in self._results:
            raise TickdError("the job has not run to its end; use tickd.testing.inline()")
        return self._results[job_id]

    def _handle(self, job_id: str, dispatch: Dispatch, keep_result: bool) -> None:
        """Recording is all there is to do."""


class _InlineRunner(_Recorder):
    def __init__(self) -> None:
        super().__init__()
        self._thread = threading.current_thread()
        self._own_loop = asyncio.Runner(loop_factory=asyncio.new_event_loop)

    def close(self) -> None:
        self._own_loop.close()

    def _handle(self, job_id: str, dispatch: Dispatch, keep_result: bool) -> None:
        job, current = registry[dispatch.job], CurrentJob(job_id, dispatch.job, dispatch.queue, 1)
        context = contextvars.copy_context()
        context.run(running.set, current)
        value = context.run(job, *dispatch.args, **dispatch.kwargs)
        if inspect.iscoroutine(value):
            value = self._awaited(value, context)
        if failure := current._failure:
            raise failure if isinstance(failure, BaseException) else JobError(failure)
        if keep_result and current._released is None:
            result = Result(job._signature().result.encode(value))
            self._results[job_id] = msgspec.json.encode(result)

    def _awaited(self, coroutine: Any, context: contextvars.Context) -> Any:
        """On the app's loop or the block's, so that connections stay usable as in a worker."""
        if threading.current_thread() is self._thread and not asyncio._get_running_loop():
            if (loop := current_loop()) and not loop.is_running():
                return loop.run_until_complete(loop.create_task(coroutine, context=context))
            return self._own_loop.run(coroutine, context=context)
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(context.run, asyncio.run, coroutine).result()


@contextmanager
def _standing_in(destination: Destination) -> Iterator[None]:
    before, connections.stand_in = connections.stand_in, destination
    try:
        yield
    finally:
        connections.stand_in = before


def _load(path: str | os.PathLike[str] | None) -> Config:
    if source := find_source(os.fspath(path) if path else None):
        return with_app(load_files(source))
    location = Location("", "", "", os.environ.get("TICKD_ENV", "production"))
    settings = Settings("UTC", explicit_timezone=True)
    return with_app(Config(Source("schedule"), location, Release(os.getcwd(), ""), settings))


def _instant(at: datetime | str, config: Config) -> float:
    from tickd.timing.zones import zone_named

    moment = date_and_time(at) if isinstance(at, str) else at
    if not isinstance(moment, datetime):
        raise TypeError(f"expected a datetime or an ISO 8601 string, not {type(at).__name__}")
    return moment.replace(tzinfo=moment.tzinfo or zone_named(config.settings.timezone)).timestamp()


def _has_slot(schedule: Schedule, second: float) -> bool:
    slot = schedule.after(second - INSTANT)
    return slot is not None and slot < second + 1
