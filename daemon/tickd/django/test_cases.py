"""Whether Django's tests are running, and the transaction that a `TestCase` wraps each in."""

import sys
from weakref import WeakValueDictionary

from django.db import connections
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.backends.signals import connection_created

# The connections of all threads, since an async test does not run in its transaction's thread.
_databases: WeakValueDictionary[int, BaseDatabaseWrapper] = WeakValueDictionary()
_real_names: dict[str, object] = {}


def watch_connections() -> None:
    _real_names.update({alias: keys["NAME"] for alias, keys in connections.settings.items()})
    for database in connections.all(initialized_only=True):
        _remember(database)
    connection_created.connect(_remember)


def is_running() -> bool:
    return _has_test_environment() or _has_test_database() or _is_in_test_case()


def _is_in_test_case() -> bool:
    if "django.test" not in sys.modules:
        return False
    # `valuerefs` is a copy, so another thread may connect meanwhile.
    databases = (reference() for reference in _databases.valuerefs())
    return any(database and is_in_test_transaction(database) for database in databases)


def is_in_test_transaction(database: BaseDatabaseWrapper) -> bool:
    return any(map(_belongs_to_test, database.atomic_blocks))


def has_apps_block(database: BaseDatabaseWrapper) -> bool:
    """Whether the app has an `atomic()` open inside the test's.

    Only a block with a savepoint counts, since the end of any other cannot be noticed.
    """
    blocks = zip(reversed(database.atomic_blocks), reversed(database.savepoint_ids), strict=False)
    return any(savepoint and not _belongs_to_test(block) for block, savepoint in blocks)


def _has_test_environment() -> bool:
    """Django's runner and pytest-django both set this up, before they make any database."""
    return hasattr(getattr(sys.modules.get("django.test.utils"), "_TestState", None), "saved_data")


def _has_test_database() -> bool:
    """Only a name that has changed counts, since a real database may be called test_shop."""
    for alias, real in _real_names.items():
        keys = connections.settings.get(alias)
        if keys and (name := keys["NAME"]) != real:
            for_tests = str(keys["TEST"]["NAME"] or f"test_{real}")
            if str(name).startswith((for_tests, "file:memorydb_")):
                return True
    return False


def _remember(connection: BaseDatabaseWrapper, **_: object) -> None:
    _databases[id(connection)] = connection


def _belongs_to_test(block: object) -> bool:
    return bool(getattr(block, "_from_testcase", False))
