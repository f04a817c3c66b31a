"""What `"tickd.django"` in `INSTALLED_APPS` switches on."""

from importlib import import_module

import django
from django.apps import AppConfig
from django.core import checks

from tickd.django import system_checks
from tickd.django.integration import integrate


class TickdConfig(AppConfig):
    name = "tickd.django"
    label = "tickd"
    verbose_name = "tickd"

    def ready(self) -> None:
        integrate()
        if django.VERSION >= (6, 0):
            import_module("django.tasks")  # Django checks the backends only once this is imported.
        checks.register(system_checks.check_configuration, "tickd")
        checks.register(system_checks.check_store, "tickd", checks.Tags.database)
