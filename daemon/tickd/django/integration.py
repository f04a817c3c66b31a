"""Filling in the hooks of `tickd.app.framework`, for a process that has Django's settings."""

from collections.abc import Callable, Coroutine
from functools import cache
from typing import Any, TypeVar

from asgiref.sync import async_to_sync, sync_to_async
from django.conf import settings

from tickd.app import framework
from tickd.django import db_connections, test_cases, transactions

T = TypeVar("T")


@cache
def integrate() -> None:
    framework.project_folder = str(getattr(settings, "BASE_DIR", ""))
    framework.time_zone = settings.TIME_ZONE if settings.is_overridden("TIME_ZONE") else ""
    framework.follow_transaction = transactions.follow
    framework.open_transactions = transactions.open_transactions
    framework.watch_writes = transactions.watch_writes
    framework.in_transaction_thread = _in_query_thread
    framework.is_in_test = test_cases.is_running
    # So a job that runs inline makes its queries in the test's thread, and in its transaction.
    framework.run_async_inline, framework.run_plain_inline = _run_async, _in_query_thread
    # Django's own handlers show nothing unless DEBUG is on.
    if not settings.DEBUG and "django" not in (settings.LOGGING or {}).get("loggers", {}):
        framework.preset_loggers = ("django",)
    db_connections.manage_in_workers()
    test_cases.watch_connections()


def _run_async(coroutine: Coroutine[Any, Any, None]) -> None:
    async def run() -> None:
        await coroutine

    async_to_sync(run)()


async def _in_query_thread(work: Callable[[], T]) -> T:
    return await sync_to_async(work)()
