"""Importing this sets Django up. The key `django` puts it first among the app's modules."""

from collections.abc import Iterator

import django
from django.apps import apps
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured

from tickd.app import framework
from tickd.django.discovery import import_tasks
from tickd.django.integration import integrate
from tickd.model.config import Config
from tickd.model.errors import Problem
from tickd.model.text import suggest


def _check(config: Config) -> Iterator[Problem]:
    from django.core.management import get_commands

    from tickd.django.unimported import unimported_jobs

    if not apps.is_installed("tickd.django"):
        why = (
            'add "tickd.django" to INSTALLED_APPS, or a job may start before its data is committed'
        )
        yield Problem("django", why, warning=True)
    commands = [*get_commands(), "help", "version"]
    for task in config.tasks:
        if (name := task.action.management_command) and name not in commands:
            hint = "; give each argument on its own" if " " in name else suggest(name, commands)
            why = f'Django has no command "{name}"{hint}'
            yield Problem(f"task {task.name}", why, warning=True)
    yield from unimported_jobs(config.release.folder)


if not apps.ready:
    django.setup()
if not settings.INSTALLED_APPS:  # As in the empty __init__.py of a package of settings.
    raise ImproperlyConfigured("it has no INSTALLED_APPS; name the module that manage.py does")
integrate()
framework.check = _check
import_tasks()
