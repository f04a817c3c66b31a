"""The app's part of a configuration: its schedule, and the jobs of tasks and inlets."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from msgspec.structs import replace

from tickd.app import failure_log, framework, telemetry
from tickd.app.calls import Call, Group, Planner
from tickd.app.job import Job, job_named
from tickd.app.listeners import listeners
from tickd.app.parameters import describe_jobs
from tickd.app.routes import final_store, routes_of
from tickd.config.builder import schedule
from tickd.config.definitions import definitions
from tickd.config.follows import cycles_in, faults_of_followers
from tickd.config.importing import import_app
from tickd.config.load import check_across_tasks, task_maker
from tickd.config.surprises import zone_surprises
from tickd.config.text import shown
from tickd.flows.plan import encode_plan
from tickd.model.config import Config, Inlet
from tickd.model.errors import ConfigError, Problem, describe, errors_in
from tickd.model.events import JobFailed
from tickd.model.task import APP, Task
from tickd.sqs.address import is_sqs

_Call = tuple[object, tuple[Any, ...], dict[str, Any]]


def with_app(config: Config, despite_bad_entries: bool = False) -> Config:
    """Import the app into this process, and add what it defines."""
    import_app(config.settings.app, config.release.folder)
    found = list(framework.warnings)
    before = tuple(problem for problem in config.problems if problem.origin != APP)
    tasks, inlets = tuple(_tasks(config, found)), tuple(_inlets(config, found))
    config = replace(config, tasks=tasks, inlets=inlets, problems=before, app_read=True)
    found += zone_surprises(config, framework.time_zone)
    if not errors_in(found) or any(cycles_in(tasks)):  # A missing leader may be a bad entry.
        found += faults_of_followers(config, {task.name for task in tasks})
    if errors_in(found) and not despite_bad_entries:
        raise ConfigError(found)
    endless = {name for cycle in cycles_in(tasks) for name in cycle}
    config = replace(
        config,
        tasks=tuple(task for task in tasks if task.origin != APP or task.name not in endless),
        problems=(*before, *(replace(each, origin=APP) for each in dict.fromkeys(found))),
        routes=routes_of(config),
        hears_failures=JobFailed in listeners or bool(telemetry.in_use() or failure_log.handlers()),
        parameters=describe_jobs(),
    )
    check_across_tasks(config)
    return config


def _tasks(config: Config, problems: list[Problem]) -> Iterator[Task]:
    """A bad entry is left out. A bad task of the file stays, for the next reading of the app."""
    file = shown(config.source.path)
    for task in config.tasks:
        if task.origin != APP:
            with _noting_faults(f"{file}: tasks.{task.name}", problems):
                task = _with_job(task, None, config)
            yield task
    maker = task_maker(config.settings, problems)
    places = {task.name: file for task in config.tasks if task.origin != APP}
    for definition in definitions(schedule):
        known = len(problems)
        with _noting_faults(definition.place, problems):
            other = places.get(name := definition.name)
            places[name] = definition.place
            made = definition.task(maker)
            if other:
                raise ValueError(
                    f'two tasks are named "{name}", this and one in {other}; rename one'
                )
            if made:
                problems += definition.surprises()
                yield _with_job(made, definition.job_call, config)
        problems[known:] = map(definition.with_its_name, problems[known:])


@contextmanager
def _noting_faults(place: str, problems: list[Problem]) -> Iterator[None]:
    """An entry holds the app's own objects, so anything may be raised."""
    try:
        yield
    except Exception as error:
        is_ours = isinstance(error, ValueError | ConfigError)
        problems.append(Problem(place, str(error) if is_ours else describe(error)))


def _inlets(config: Config, problems: list[Problem]) -> Iterator[Inlet]:
    """The inlets, each with its queue filled in from its job."""
    for inlet in config.inlets:
        if not inlet.job:
            yield inlet
            continue
        place = f"{shown(config.source.path)}: sqs.{inlet.name}.job"
        try:
            job = job_named(inlet.job)
            job._signature().only_argument()
            if (url := job._options.store) and not is_sqs(url) and final_store(url, config):
                raise ValueError("it names a store of its own, and an inlet feeds the main one")
        except (ValueError, ConfigError) as error:
            problems.append(Problem(place, str(error)))
            yield inlet
            continue
        yield replace(inlet, queue=inlet.queue or job._options.queue)


def _with_job(task: Task, call: _Call | None, config: Config) -> Task:
    if task.action.kind != "job":
        return task
    made, store = _with_template(task, call)
    if is_sqs(url := final_store(store, config)):
        raise ValueError(f"a supervisor sends nothing to SQS, and no inlet here reads {url}")
    return replace(made, job_store=url)


def _with_template(task: Task, call: _Call | None) -> tuple[Task, str]:
    """The task with the job or flow that it dispatches, and the store which that names."""
    given, args, kwargs = call or (None, (), {})
    if isinstance(given, Call | Group) and (args or kwargs):
        raise ValueError("a call, chain or batch has its arguments already")
    if isinstance(given, Group):
        plan = given._planned(Planner(given, template=True))
        return replace(task, flow=encode_plan(plan)), given._send_options.store
    if isinstance(given, Call):
        return replace(task, job=replace(given._template, id="")), given._options.store
    job = given if isinstance(given, Job) else job_named(task.action.words[0])
    arguments = (args, kwargs) if call else job._signature().decode_json(task.args)
    (template,) = job._prepare([arguments], template=True)
    return replace(task, job=replace(template, id="")), job._options.store
