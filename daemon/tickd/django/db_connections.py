"""Django's database connections in a worker: a job is treated as Django treats a request."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

from asgiref.sync import SyncToAsync, ThreadSensitiveContext
from django.db import Error, connections, reset_queries
from django.db.backends.signals import connection_created

from tickd.app import framework
from tickd.app.listeners import listeners
from tickd.model.events import WorkerStarting

_inside: ContextVar[bool] = ContextVar("tickd.django.inside", default=False)
_idle_threads: list[ThreadSensitiveContext] = []


def manage_in_workers() -> None:
    framework.around_work = _AroundWork
    listeners.setdefault(WorkerStarting, [])[:0] = [_enable_health_checks, _watch_statements]


class _AroundWork:
    """Closes old connections before and after a job, in both threads that may have some.

    Async code makes its queries in a second thread. Each job gets its own, so that a slow query
    holds up no other job. The threads are reused, so that `CONN_MAX_AGE` applies there too.
    """

    def __enter__(self) -> None:
        self._is_outermost = not _inside.get()
        if self._is_outermost:
            self._thread = _take_thread()
            self._tokens = _inside.set(True), SyncToAsync.thread_sensitive_context.set(self._thread)
            self._close_old(then=lambda: None)

    def __exit__(self, *_: object) -> None:
        if self._is_outermost:
            _inside.reset(self._tokens[0])
            SyncToAsync.thread_sensitive_context.reset(self._tokens[1])
            self._close_old(then=lambda: _idle_threads.append(self._thread))

    def _close_old(self, then: Callable[[], None]) -> None:
        """The other thread is not waited for: it may be in the query of a job that timed out."""
        if not asyncio._get_running_loop():
            _close_old_connections()
        executor: Executor | None = SyncToAsync.context_to_thread_executor.get(self._thread)
        if executor:
            executor.submit(_close_old_connections).add_done_callback(lambda _: then())
        else:  # asgiref starts it only for the first query.
            then()


def _take_thread() -> ThreadSensitiveContext:
    try:
        return _idle_threads.pop()
    except IndexError:
        return ThreadSensitiveContext()


def _close_old_connections() -> None:
    reset_queries()
    for connection in connections.all(initialized_only=True):
        with suppress(Error):
            connection.close_if_unusable_or_obsolete()
        # A job has left a transaction open. Django would refuse all queries until it is closed.
        if connection.in_atomic_block:
            with suppress(Error):
                connection.close()
            del connections[connection.alias]


def _enable_health_checks(_: WorkerStarting) -> None:
    """Without health checks, each kept connection would fail a job after the database restarts.

    Connections from the app's import were made without the setting, so they are closed.
    """
    for connection in connections.all(initialized_only=True):
        connection.close()
    for alias, database in connections.settings.items():
        database["CONN_HEALTH_CHECKS"] = False  # For the pool that is made now.
        try:
            if database["OPTIONS"].get("pool") and hasattr(connections[alias], "close_pool"):
                _renew_pool(connections[alias])
        finally:
            database["CONN_HEALTH_CHECKS"] = True


def _renew_pool(connection: Any) -> None:
    connection.close_pool()
    pool = connection.pool
    pool.getconn = partial(_live_connection, pool, pool.getconn)


def _live_connection(pool: Any, take: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """The pool's own check pauses longer after each dead connection, until the job has failed."""
    tries_left = pool.max_size
    while True:
        connection = take(*args, **kwargs)
        try:
            pool.check_connection(connection)
            return connection
        except BaseException as error:
            pool.putconn(connection)  # The pool replaces a broken one.
            if not (tries_left and isinstance(error, Exception)):
                raise
        tries_left -= 1


def _watch_statements(_: WorkerStarting) -> None:
    from tickd.worker.sql.drivers import note_psycopg2_statement

    def noting(execute: Callable[..., Any], *statement: Any) -> Any:
        note_psycopg2_statement(statement[-1]["connection"].connection)
        return execute(*statement)

    def wrap(connection: Any, **_: object) -> None:
        is_psycopg2 = (
            connection.vendor == "postgresql" and connection.Database.__name__ == "psycopg2"
        )
        if is_psycopg2 and noting not in connection.execute_wrappers:
            connection.execute_wrappers.insert(0, noting)  # The app's own are taken off the end.

    connection_created.connect(wrap, weak=False)
