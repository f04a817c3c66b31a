"""For `tickd check`: Python work that would fail only once it is due. It imports the app."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec

from tickd.app import framework
from tickd.app.callables import named_function, wants_the_run
from tickd.app.job import contested, registry
from tickd.app.job_names import REPLACED
from tickd.app.unusable_types import unusable_types
from tickd.config.builder import schedule
from tickd.config.definitions import definitions
from tickd.config.names import label_of
from tickd.model.config import DJANGO_VARIABLE, Config
from tickd.model.errors import ConfigError, Problem
from tickd.model.functions import signature_of
from tickd.model.task import ACTION_KEYS, Task


def check_app(config: Config) -> Iterator[Problem]:
    callables = {definition.name: definition.callables for definition in definitions(schedule)}
    for task in config.tasks:
        for fault in _of_task(task, callables.get(task.name, []), config.release.folder):
            yield Problem(f"task {task.name}", fault, warning=True)
    for name, fault in _of_jobs():
        yield Problem(f"job {name}", fault, warning=True)
    if framework.check:
        yield from framework.check(config)


def _of_task(task: Task, callables: list[Callable[..., object]], folder: str) -> Iterator[str]:
    work = task.action
    if work.kind == "call":
        try:
            yield from _signature_faults(named_function(work.words[0], task.args, folder))
        except ConfigError as error:
            yield from (problem.message for problem in error.problems)
    elif work.management_command and not _has_own_path(task) and not _has_settings(task):
        yield 'it needs the top-level key "django", as in django = "mysite.settings"'
    elif work.kind == "module" and not _has_own_path(task) and not _is_module(work.words[0]):
        hint = "; give each argument on its own" * (" " in work.words[0])
        yield f'there is no module "{work.words[0]}"{hint}'
    elif work.kind == "callable":
        yield from _signature_faults(callables[work.position])
    for key in ACTION_KEYS:
        for action in getattr(task.hooks, key):
            if action.kind == "callable":
                is_hook = key not in ("when", "skip")
                yield from _signature_faults(callables[action.position], is_hook)


def _signature_faults(
    function: Callable[..., object], may_take_the_run: bool = False
) -> Iterator[str]:
    try:
        signature = signature_of(function, follow_wrapped=False)
        signature.bind(*[None] * (may_take_the_run and wants_the_run(function)))
    except TypeError as error:
        yield f"{label_of(function)} cannot be called: {error}"
    except ValueError as error:
        if "incorrect arguments" in str(error):  # Otherwise it is a builtin without a signature.
            yield f"{label_of(function)} cannot be called: {error.__cause__}"


def _has_own_path(task: Task) -> bool:
    return bool(task.env_file) or "PYTHONPATH" in dict(task.env)


def _has_settings(task: Task) -> bool:
    named = DJANGO_VARIABLE in os.environ or DJANGO_VARIABLE in dict(task.env)
    return named or any(word.startswith("--settings") for word in task.action.words)


def _is_module(name: str) -> bool:
    try:
        return find_spec(name) is not None
    except Exception:  # It imports the parent packages.
        return False


def _of_jobs() -> Iterator[tuple[str, str]]:
    for name, job in registry.items():
        if name in contested:
            yield name, REPLACED
        for fault in unusable_types(job._signature(), bool(job._options.keep_result)):
            yield name, fault.removeprefix(f"{name}: ")
        module = sys.modules.get(job._function.__module__)
        outer = getattr(module, getattr(job._function, "__name__", ""), None)
        if inspect.isfunction(outer) and vars(outer).get("_function") is job._function:
            yield name, "a worker would pass over the decorator above @job; put @job on top"
