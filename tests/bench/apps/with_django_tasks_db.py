"""Its own settings module, its task, and with `-m` its manage.py."""

import sys
from functools import cache
from importlib import import_module
from urllib.parse import urlsplit

import django
from django.conf import settings
from django.core.management import call_command, execute_from_command_line
from django.db import transaction

from bench.apps.work import STORE, append_line

if not settings.configured:
    url = urlsplit(STORE)
    login = {"USER": url.username, "PASSWORD": url.password, "HOST": url.hostname, "PORT": url.port}
    database = {"ENGINE": "django.db.backends.postgresql", "NAME": url.path[1:], **login}
    settings.configure(
        INSTALLED_APPS=["django_tasks_db"],
        DATABASES={"default": database | {"CONN_MAX_AGE": None}},
        TASKS={"default": {"BACKEND": "django_tasks_db.DatabaseBackend"}},
    )
    django.setup()
tasks = import_module("django.tasks" if django.VERSION >= (6, 0) else "django_tasks")


@tasks.task()
def work(sent):
    append_line(sent)


@cache
def _migrate():
    call_command("migrate", verbosity=0)


def send(sent):
    _migrate()
    work.enqueue(sent)


def send_many(calls):
    _migrate()
    with transaction.atomic():
        for (sent,) in calls:
            work.enqueue(sent)


if __name__ == "__main__":
    execute_from_command_line(sys.argv)
