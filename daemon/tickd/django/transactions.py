"""A dispatch inside `atomic()`: it joins the transaction, or else waits for its commit."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from asgiref.sync import sync_to_async
from django.db import connections
from django.db.backends.base.base import BaseDatabaseWrapper

from tickd.app.app_connections import as_text
from tickd.app.in_transaction import admit
from tickd.app.outgoing import Handles, Outgoing
from tickd.django import test_cases
from tickd.model.errors import ConfigError, StoreError
from tickd.model.job import NewJob
from tickd.stores.app_transactions import AppTransactions, Statement

# A refusal is forgotten, since a server that restarts during the check looks like another server.
_REMEMBER_REFUSAL = 60.0
_refused_until: dict[tuple[AppTransactions, Hashable], float] = {}


@dataclass(repr=False)
class _OnCommit:
    """An `on_commit` callback that knows its jobs. Django drops it at any rollback."""

    jobs: list[NewJob]
    then: Callable[[], None]

    def __call__(self) -> None:
        self.then()


class DjangoConnection:
    def __init__(self, database: BaseDatabaseWrapper) -> None:
        self._database = database

    def route(self) -> Hashable:
        keys = self._database.settings_dict
        return self._database.alias, keys["HOST"], keys["PORT"], keys["NAME"]

    def ask(self, statement: Statement) -> str:
        with self._database.cursor() as cursor:
            cursor.execute(statement.with_placeholders("%s"), statement.values)
            return as_text(cursor.fetchone()[0])


def follow(outgoing: Outgoing) -> Handles | None:
    databases = [each for each in connections.all(initialized_only=True) if _is_open(each)]
    for database in databases:
        database.validate_no_broken_transaction()
    if any(map(test_cases.is_in_test_transaction, databases)):
        databases = list(filter(test_cases.has_apps_block, databases))
        for database in databases:
            test_cases.commit_with_apps_block(database, _OnCommit)
    elif len(databases) == 1:  # To join one of several would let the job outrun the others.
        (database,), store = databases, outgoing.destination().app_transactions
        if store and is_store(database, store):
            return _join(outgoing, database)
    # Without atomic(), Django does not tell of a commit.
    databases = [each for each in databases if each.in_atomic_block]
    return _after_commit(outgoing, databases) if databases else None


async def afollow(outgoing: Outgoing) -> Handles | None:
    """A transaction belongs to the thread in which async code makes its queries."""
    return await sync_to_async(follow)(outgoing)


def uncommitted(job_id: str) -> NewJob | None:
    """A job that this thread has dispatched, in a transaction that is still open."""
    for database in connections.all(initialized_only=True):
        for _, callback, *_ in database.run_on_commit:
            for job in callback.jobs if isinstance(callback, _OnCommit) else ():
                if job.id == job_id:
                    return job
    return None


def is_store(database: BaseDatabaseWrapper, store: AppTransactions) -> bool:
    connection = DjangoConnection(database)
    pair = (store, connection.route())
    if database.vendor != "postgresql" or time.monotonic() < _refused_until.get(pair, 0):
        return False
    try:
        admit(store, connection)
    except ConfigError:
        _refused_until[pair] = time.monotonic() + _REMEMBER_REFUSAL
        return False
    return True


def _is_open(database: BaseDatabaseWrapper) -> bool:
    return database.in_atomic_block or bool(database.connection and not database.autocommit)


def _join(outgoing: Outgoing, database: BaseDatabaseWrapper) -> Handles:
    handles = outgoing.send_inside(DjangoConnection(database))
    if database.in_atomic_block:
        database.on_commit(_OnCommit(outgoing.jobs, lambda: None))  # For `uncommitted`.
    return handles


def _after_commit(outgoing: Outgoing, databases: list[BaseDatabaseWrapper]) -> Handles:
    """Send once all these databases have committed."""
    handles, send = outgoing.postpone()
    waiting_for = list(databases)

    def committed() -> None:
        waiting_for.pop()
        try:
            if not waiting_for:
                send()
        except StoreError as error:
            why = f"the transaction has committed, but its job could not be stored: {error}"
            error.args = (why,)
            raise

    for database in databases:
        database.on_commit(_OnCommit(outgoing.jobs, committed))
    return handles
