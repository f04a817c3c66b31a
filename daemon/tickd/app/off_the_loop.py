"""Waiting for the store without holding up the caller's event loop."""

import contextvars
import os
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")

_THREADS = 4


async def off_the_loop(function: Callable[..., T], *args: object) -> T:
    import asyncio

    run = contextvars.copy_context().run
    return await asyncio.get_running_loop().run_in_executor(_executor(), run, function, *args)


@cache
def _executor() -> "Executor":
    """A pool of our own: an outage would fill the loop's, and block the app's DNS lookups."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(_THREADS, "tickd")


os.register_at_fork(after_in_child=_executor.cache_clear)
