"""Django's `TestCase`, which wraps each test in a transaction that it rolls back."""

import sys
from weakref import WeakValueDictionary

from django.db import connections
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.backends.signals import connection_created

# The connections of all threads, since an async test does not run in its transaction's thread.
_databases: WeakValueDictionary[int, BaseDatabaseWrapper] = WeakValueDictionary()


def watch_connections() -> None:
    for database in connections.all(initialized_only=True):
        _remember(database)
    connection_created.connect(_remember)


def is_running() -> bool:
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


def commit_with_apps_block(database: BaseDatabaseWrapper, kind: type) -> None:
    """Call the `on_commit` callbacks of this kind when the app's outermost block has ended."""
    release = type(database).savepoint_commit

    def savepoint_commit(savepoint: str) -> None:
        release(database, savepoint)
        if has_apps_block(database):
            return
        del vars(database)["savepoint_commit"]
        # After a rollback, Django has already dropped them.
        for entry in [each for each in database.run_on_commit if savepoint in each[0]]:
            if isinstance(entry[1], kind):
                database.run_on_commit.remove(entry)
                entry[1]()

    vars(database)["savepoint_commit"] = savepoint_commit


def _remember(connection: BaseDatabaseWrapper, **_: object) -> None:
    _databases[id(connection)] = connection


def _belongs_to_test(block: object) -> bool:
    return bool(getattr(block, "_from_testcase", False))
