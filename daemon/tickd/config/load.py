"""From files to a `Config`. The app's part is added by whoever may import the app."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from tickd.config.crontab import Crontab
from tickd.config.crontab_files import stamp_of, trusted_files
from tickd.config.follows import faults_of_followers
from tickd.config.inlets import make_inlet, with_fifo_names
from tickd.config.locate import folder_of, location_from
from tickd.config.pools import make_pool
from tickd.config.settings import make_settings
from tickd.config.tasks import MAX_TASKS, TaskMaker, parse_task_keys
from tickd.config.text import read_text, refuse_if_anyone_can_write, shown
from tickd.config.toml import parse_toml
from tickd.config.values import kind_of
from tickd.config.variables import Variables, expanded
from tickd.model.config import DJANGO_VARIABLE, Config, Release, Settings, Source
from tickd.model.errors import ConfigError, Problem, errors_in
from tickd.model.task import APP
from tickd.model.text import printable
from tickd.processes.own import pinned_python

_NEEDS_APP = 'needs the top-level key "app", the module that defines the jobs'
_NEEDS_DJANGO = '"manage" needs the top-level key "django", as in django = "mysite.settings"'


def load_files(source: Source, previous: Config | None = None, for_app: bool = False) -> Config:
    """Read the file and the crontabs that it includes. Raises for faults in the file itself."""
    config = _load_own_file(source, for_app)
    return config if source.is_crontab else with_crontabs(config, previous)


def with_crontabs(config: Config, previous: Config | None) -> Config:
    """Read the included crontabs. A bad one keeps its previous tasks, or else its valid lines."""
    settings = config.settings
    stamp = stamp_of(config.watched_crontabs)
    tasks = [task for task in config.tasks if task.origin in ("", APP)]
    problems = [problem for problem in config.problems if problem.origin in ("", APP)]
    taken: Counter[str] = Counter()
    for path, system in _included(settings, problems):
        maker = task_maker(settings, [])
        try:
            found = Crontab(path, system, maker, taken).tasks(origin=path)
        except ConfigError as error:
            found, maker.problems = [], error.problems
        if errors_in(maker.problems):
            kept = previous.tasks if previous and os.path.exists(path) else ()
            found = [task for task in kept if task.origin == path] or found
        tasks += found
        problems += [replace(problem, origin=path) for problem in maker.problems]
    config = replace(config, tasks=tuple(tasks), problems=tuple(problems), crontab_stamp=stamp)
    check_across_tasks(config)
    return config


def task_maker(settings: Settings, problems: list[Problem]) -> TaskMaker:
    defaults = parse_task_keys(msgspec.json.decode(settings.defaults), "", [])
    return TaskMaker(defaults, settings.timezone, settings.explicit_timezone, problems)


def check_across_tasks(config: Config) -> None:
    """Raise for the faults that no single task shows."""
    if faults := list(_faults_across_tasks(config, [task.name for task in config.tasks])):
        raise ConfigError(faults)


def _load_own_file(source: Source, for_app: bool) -> Config:
    place, folder = shown(source.path), folder_of(source)
    release = Release(os.path.realpath(folder), pinned_python())
    problems: list[Problem] = []
    document = {} if source.is_crontab else _read_document(source.path, place)
    if isinstance(document.get("sqs"), dict):
        document["sqs"] = with_fifo_names(document["sqs"])
    variables = Variables(document, folder)
    named = variables.from_files(problems)
    document = expanded(document, variables, place, problems)
    location = location_from(document, source, variables, problems, for_app)
    settings, tables = make_settings(document, place, folder, problems)
    if password := named.get(settings.mail.password_env):  # The supervisor will not have it.
        settings = replace(
            settings, mail=replace(settings.mail, password=password, password_env="")
        )
    if settings.django:  # As in manage.py, a variable that is set wins.
        named[DJANGO_VARIABLE] = variables.get(DJANGO_VARIABLE) or settings.django
    parse_task_keys(tables["defaults"], f"{place}: defaults", problems)
    maker = task_maker(settings, problems)
    if source.is_crontab:
        stamp, taken = stamp_of([source.path]), Counter[str]()
        system = source.system or os.path.isdir(source.path)
        files = trusted_files(source.path, problems)
        crontabs = [Crontab(path, system, maker, taken) for path in files]
        tasks = [task for crontab in crontabs for task in crontab.tasks(origin="")]
    else:
        stamp = ""
        made = (maker.make(*entry) for entry in _entries(tables, "tasks", place, problems))
        tasks = [task for task in made if task]
    pools = [
        make_pool(*entry, folder, problems)
        for entry in _entries(tables, "workers", place, problems)
    ]
    inlets = [
        make_inlet(*entry, pools, problems) for entry in _entries(tables, "sqs", place, problems)
    ]
    if "django" not in document:
        managed = [task.name for task in tasks if task.action.management_command]
        problems += [Problem(f"{place}: tasks.{name}", _NEEDS_DJANGO) for name in managed]
    if not document.keys() & {"app", "django"}:
        jobs = [f"tasks.{task.name}" for task in tasks if task.action.kind == "job"]
        jobs += [f"sqs.{inlet.name}.job" for inlet in inlets if inlet.job]
        workers = [f"workers.{pool.name}" for pool in pools]
        problems += [Problem(f"{place}: {key}", _NEEDS_APP) for key in jobs + workers]
    config = Config(
        source, location, release, settings, tuple(tasks), tuple(pools), inlets=tuple(inlets)
    )
    if errors_in(problems):
        raise ConfigError([*problems, *_faults_across_tasks(config, list(tables["tasks"]))])
    return replace(config, problems=tuple(problems), crontab_stamp=stamp, variables=named)


def _read_document(path: str, place: str) -> dict[str, Any]:
    refuse_if_anyone_can_write(path, place)
    text = read_text(path, place)
    # Counted before parsing, which takes seconds at this size.
    if len(re.findall(r"^[ \t]*\[tasks\.(?:[\w-]+|\"[^\"]*\")\]", text, re.MULTILINE)) > MAX_TASKS:
        raise ConfigError.at(place, f"has more than the limit of {MAX_TASKS:,} tasks")
    return parse_toml(text, place)


def _entries(
    tables: dict[str, dict[str, object]], group: str, place: str, problems: list[Problem]
) -> Iterator[tuple[str, dict[str, object], str]]:
    for name, table in tables[group].items():
        where = f"{place}: {group}.{printable(name)}"
        if isinstance(table, dict):
            yield name, table, where
        else:
            hint = f"start each with a line such as [{group}.NAME]"
            problems.append(Problem(where, f"must be a table, not {kind_of(table)}; {hint}"))


def _included(settings: Settings, problems: list[Problem]) -> Iterator[tuple[str, bool]]:
    seen = set()
    for paths, system in ((settings.crontabs, False), (settings.system_crontabs, True)):
        for path in paths:
            try:
                files = [file for file in trusted_files(path, problems) if file not in seen]
            except ConfigError as error:
                problems += [replace(problem, origin=path) for problem in error.problems]
                continue
            seen.update(files)
            yield from ((file, system) for file in files)


def _faults_across_tasks(config: Config, names: Sequence[str]) -> Iterator[Problem]:
    file = shown(config.source.path)
    if len(names) > MAX_TASKS:
        yield Problem(file, f"has more than the limit of {MAX_TASKS:,} tasks")
    counts = Counter(names)
    for name in (name for name, count in counts.items() if count > 1):
        yield Problem(file, f'two tasks are named "{name}"; rename one')
    yield from faults_of_followers(config, counts)
