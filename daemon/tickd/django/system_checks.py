"""Checks for `manage.py check`. They only warn: a build may run without tickd's variables."""

import os
from collections.abc import Iterator, Sequence

from django.conf import settings
from django.core import checks
from django.db import connections

from tickd.app import framework
from tickd.app.connection import connections as stores
from tickd.app.in_transaction import check
from tickd.config.locate import environment_names_a_store, find_source
from tickd.django import test_cases
from tickd.django.discovery import own_backends
from tickd.django.transactions import DjangoConnection
from tickd.model.config import Config
from tickd.model.errors import ConfigError, TickdError, errors_in
from tickd.stores.app_transactions import AppTransactions, RoleRefused

_SENT_LATE = "Jobs are sent after the commit, and a crash between loses them."


def check_configuration(**_: object) -> list[checks.CheckMessage]:
    return [] if _is_testing() else list(_configuration_warnings())


def check_store(databases: Sequence[str] | None = None, **_: object) -> list[checks.CheckMessage]:
    """This check connects, so Django runs it only for `migrate` and `check --database`."""
    if not databases or _is_testing():
        return []
    try:
        store = stores.destination("").app_transactions
        if not store or any(_is_store(alias, store) for alias in databases):
            return []
    except RoleRefused as error:
        return [_warning(6, f"A job cannot join a transaction: {error}", _SENT_LATE)]
    except ConfigError:  # The other check says so.
        return []
    except TickdError as error:
        return [_warning(5, f"The store cannot be used: {error}", "Run `tickd check`.")]
    if set(databases) != set(connections):
        return []
    why = "The store is a PostgreSQL database, but none of this project's."
    return [_warning(6, why, _SENT_LATE)]


def _is_store(alias: str, store: AppTransactions) -> bool:
    if (database := connections[alias]).vendor != "postgresql":
        return False
    try:
        check(store, DjangoConnection(database))
    except ConfigError:
        return False
    return True


def _configuration_warnings() -> Iterator[checks.CheckMessage]:
    from tickd.config.load import load_files

    if not (source := find_source(near=framework.project_folder)):
        if not (stores.store or environment_names_a_store()):
            hint = "Run `tickd init` beside manage.py, or set $TICKD_CONFIG."
            yield _warning(1, "There is no tickd.toml, so a dispatch would fail.", hint)
        return
    try:
        yield from _file_warnings(load_files(source, for_app=True))
    except ConfigError as error:
        yield from (
            _warning(2, str(fault), "Run `tickd check`.") for fault in errors_in(error.problems)
        )


def _file_warnings(config: Config) -> Iterator[checks.CheckMessage]:
    if not config.settings.django:
        hint = f'Add this line at its top: django = "{settings.SETTINGS_MODULE}"'
        yield _warning(3, "tickd.toml does not set Django up for its workers.", hint)
    served = {"*", *(queue for pool in config.pools for queue in pool.queues)}
    for alias in own_backends():
        for queue in sorted(set(settings.TASKS[alias].get("QUEUES", ["default"])) - served):
            why = f'No pool in tickd.toml works on the queue "{queue}" of TASKS["{alias}"].'
            yield _warning(4, why, "Add it to `queues` under [workers.NAME].")


def _is_testing() -> bool:
    return test_cases.is_running() or bool(os.environ.get("TICKD_TESTING"))


def _warning(number: int, message: str, hint: str) -> checks.Warning:
    return checks.Warning(message, hint=hint, id=f"tickd.W{number:03}")
