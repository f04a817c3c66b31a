"""Finding a project's jobs and tasks. Only the project's own settings say what is imported."""

import sys
from functools import cache
from importlib import import_module

import django
from django.conf import settings
from django.utils.module_loading import autodiscover_modules

from tickd.app import framework
from tickd.model.errors import Problem, describe


@cache
def import_tasks() -> None:
    autodiscover_modules("tasks")
    aliases = own_backends()
    # A job may be defined in any module, and the web's code imports those that it dispatches.
    if urls := getattr(settings, "ROOT_URLCONF", None):
        (import_module if aliases else _try_to_import)(urls)
    for middleware in settings.MIDDLEWARE or ():
        _try_to_import(middleware.rpartition(".")[0])
    if aliases and len(aliases) < len(settings.TASKS):
        _adopt_tasks_of_other_backends(aliases[0])


def _try_to_import(module: str) -> None:
    """A worker's host may lack what only the web needs, and the other jobs must still run."""
    try:
        import_module(module)
    except Exception as error:
        why = f'workers know no job that only "{module}" imports, as that fails: {describe(error)}'
        framework.warnings.append(Problem("django", why, warning=True))


def own_backends() -> list[str]:
    """The aliases in `TASKS` that are tickd's."""
    if django.VERSION < (6, 0):
        return []
    from django.tasks import task_backends

    return [alias for alias in task_backends if hasattr(task_backends[alias], "_define")]


def _adopt_tasks_of_other_backends(alias: str) -> None:
    """Register every task, since `task.using(backend=…)` in another process can send us any."""
    from django.tasks import Task, task_backends

    for module in list(sys.modules.values()):
        for value in list(getattr(module, "__dict__", {}).values()):
            if issubclass(type(value), Task):
                task_backends[alias]._define(value)  # type: ignore[attr-defined]
