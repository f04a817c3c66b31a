"""What `"tickd.django"` in `INSTALLED_APPS` switches on."""

from importlib import import_module

from django.apps import AppConfig
from django.conf import settings
from django.core import checks

import django
from tickd.app import framework
from tickd.django import db_connections, system_checks, transactions


class TickdConfig(AppConfig):
    name = "tickd.django"
    label = "tickd"
    verbose_name = "tickd"

    def ready(self) -> None:
        framework.project_folder = str(getattr(settings, "BASE_DIR", ""))
        framework.follow_transaction = transactions.follow
        framework.afollow_transaction = transactions.afollow
        db_connections.look_after()
        if django.VERSION >= (6, 0):
            import_module("django.tasks")  # Django checks the backends only once this is imported.
        checks.register(system_checks.check_configuration, "tickd")
        checks.register(system_checks.check_store, "tickd", checks.Tags.database)
