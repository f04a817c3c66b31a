"""For an app's own tests: record dispatches, run them inline, and ask what is due."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import datetime
from typing import Any

from tickd.app import current
from tickd.app.connection import connections
from tickd.app.direct_call import CalledJob
from tickd.app.headers import checked_headers
from tickd.app.inline import InlineRunner
from tickd.app.job import Job
from tickd.app.schedule import with_app
from tickd.app.stand_in import Dispatch, StandIn
from tickd.config.clock_times import date_and_time
from tickd.config.load import load_files
from tickd.config.locate import find_source
from tickd.model.config import DJANGO_VARIABLE, Config, Location, Release, Settings, Source
from tickd.model.errors import TickdError
from tickd.model.text import suggest
from tickd.timing.schedule import INSTANT, Schedule, schedule_of

__all__ = ["Dispatch", "dispatched", "due", "inline", "next_runs", "record", "running"]


@contextmanager
def record() -> Iterator[list[Dispatch]]:
    """Inside the block, dispatches go to the list and no job runs."""
    recorder = StandIn()
    with _standing_in(recorder):
        yield recorder.dispatches


@contextmanager
def inline() -> Iterator[list[Dispatch]]:
    """Inside the block, a dispatch runs its job at once, one time, and lets errors through."""
    with closing(InlineRunner()) as runner, _standing_in(runner):
        yield runner.dispatches


@contextmanager
def running(
    job: Job[..., Any], *, attempt: int = 1, headers: Mapping[str, Any] | None = None
) -> Iterator[CalledJob]:
    """Inside the block, `current_job()` works, so the job can be called as a plain function."""
    if not isinstance(job, Job):
        raise TypeError("running takes the job itself, as in `with running(send): send(7)`")
    headers = checked_headers({**job._options.headers, **(headers or {})})
    token = current.running.set(called := CalledJob(job.name, job._options.queue, attempt, headers))
    try:
        yield called
    finally:
        current.running.reset(token)


def dispatched() -> list[Dispatch]:
    """The dispatches of the enclosing block, or of the whole process under $TICKD_TESTING."""
    if (stand_in := connections.stand_in()) is None:
        raise TickdError("nothing is recorded outside record() and inline(); set $TICKD_TESTING")
    return stand_in.dispatches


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


@contextmanager
def _standing_in(stand_in: StandIn) -> Iterator[None]:
    before, connections.in_block = connections.in_block, stand_in
    try:
        yield
    finally:
        connections.in_block = before


def _load(path: str | os.PathLike[str] | None) -> Config:
    if source := find_source(os.fspath(path) if path else None):
        config = load_files(source)
        if config.settings.django:
            os.environ.setdefault(DJANGO_VARIABLE, config.variables[DJANGO_VARIABLE])
        return with_app(config)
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
