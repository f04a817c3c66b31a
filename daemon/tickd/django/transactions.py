"""A dispatch inside `atomic()`: it joins the transaction, or else waits for its commit."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from django.db import connections
from django.db.backends.base.base import BaseDatabaseWrapper

from tickd.app.app_connections import as_text, route_of
from tickd.app.in_transaction import admit
from tickd.app.open_transactions import Transaction, after_commit
from tickd.app.outgoing import Handles, Outgoing
from tickd.django import test_cases
from tickd.django.commits import Commits, Waiter
from tickd.django.writes import may_have_written, watch
from tickd.model.errors import ConfigError, StoreError
from tickd.model.job import NewJob
from tickd.stores.app_transactions import AppTransactions, RoleRefused, Route, Statement

# A refusal is forgotten, since a server that restarts during the check looks like another server.
_REMEMBER_REFUSAL = 60.0
_MOST_FAILURES = 3
_refused_until: dict[tuple[AppTransactions, Route], float] = {}


class DjangoConnection:
    def __init__(self, database: BaseDatabaseWrapper) -> None:
        self._database = database

    def route(self) -> Route:
        self._database.ensure_connection()
        return route_of(self._database.connection, self._database.alias)

    def ask(self, statement: Statement) -> str:
        database = self._database
        try:
            with database.cursor() as cursor:
                cursor.execute(statement.with_placeholders("%s"), statement.values)
                return as_text(cursor.fetchone()[0])
        except BaseException:
            # As the ORM does. Django would otherwise take the server's rollback for a commit.
            database.needs_rollback = _is_open(database)
            raise


def follow(outgoing: Outgoing) -> Handles | None:
    if not (databases := _followed()):
        return None
    for database in databases:
        database.validate_no_broken_transaction()
    first = databases[0]
    # To join one of several would let the job outrun the others.
    may_join = len(databases) == 1 and not test_cases.is_in_test_transaction(first)
    if may_join and (store := outgoing.destination().app_transactions) and _joins(first, store):
        handles = outgoing.send_inside(DjangoConnection(first))
    else:
        outgoing.see_the_commit = Commits.of(first).sent
        handles, send = outgoing.postpone()
        late = partial(_send_late, send, outgoing.destination(), Commits.of(first).failures)
        after_commit(list(map(Commits.of, databases)), late)
    for database in databases:
        Commits.of(database).note(outgoing.jobs)
    return handles


def open_transactions() -> list[Transaction]:
    return list(map(Commits.of, _followed()))


def watch_writes() -> Callable[[], list[Transaction]]:
    """The function that is returned tells which open transactions have written or queued since."""
    before = {each: (watch(each), len(Commits.of(each).waiters)) for each in _open()}

    def written() -> list[Transaction]:
        found: list[Transaction] = []
        for database in _open():
            # Without autocommit, the step itself may have connected, and so begun the transaction.
            has_written, waiters = before.get(database, (partial(may_have_written, database), 0))
            commits = Commits.of(database)
            if (queued := commits.waiters[waiters:]) or has_written():
                found.append(_Writes(commits, queued))
        return found

    return written


@dataclass
class _Writes:
    """What a step did in one transaction. It counts as undone if a job of it was not stored."""

    _commits: Commits
    _queued: list[Waiter]

    def when_over(self, committed: Callable[[], None], undone: Callable[[], None]) -> None:
        def over() -> None:
            return undone() if any(waiter.error for waiter in self._queued) else committed()

        self._commits.when_over(over, undone)


def uncommitted(job_id: str) -> NewJob | None:
    """A job that this thread has dispatched, in a transaction that is still open."""
    return next(filter(None, (Commits.of(each).jobs.get(job_id) for each in _open())), None)


def _joins(database: BaseDatabaseWrapper, store: AppTransactions) -> bool:
    if database.vendor != "postgresql":
        return False
    connection = DjangoConnection(database)
    pair = (store, connection.route())
    if time.monotonic() < _refused_until.get(pair, 0):
        return False
    try:
        admit(store, connection)
    except (ConfigError, RoleRefused):
        _refused_until[pair] = time.monotonic() + _REMEMBER_REFUSAL
        return False
    return True


def _open() -> list[BaseDatabaseWrapper]:
    """The databases in which the app has a transaction. A `TestCase`'s own does not count."""
    databases = [each for each in connections.all(initialized_only=True) if _is_open(each)]
    if any(map(test_cases.is_in_test_transaction, databases)):
        return list(filter(test_cases.has_apps_block, databases))
    return databases


def _followed() -> list[BaseDatabaseWrapper]:
    """Without autocommit, a database that is only read may never be committed."""
    if len(databases := _open()) < 2:
        return databases
    return [db for db in databases if db.in_atomic_block or may_have_written(db)] or databases[:1]


def _is_open(database: BaseDatabaseWrapper) -> bool:
    return database.in_atomic_block or bool(database.connection and not database.autocommit)


def _send_late(send: Callable[[], object], store: object, failures: Counter[object]) -> None:
    """A store that keeps failing is given up, since each job might wait out its timeout."""
    try:
        if failures[store] >= _MOST_FAILURES:
            raise StoreError(f"the store had failed {_MOST_FAILURES} times")
        send()
    except StoreError as error:
        failures[store] += 1
        error.args = (f"the transaction has committed, but its job could not be stored: {error}",)
        raise
