"""Waiting out an outage of the store inside a job, for as long as the job may run."""

import time
from collections.abc import Callable
from typing import TypeVar

from tickd.app.off_the_loop import off_the_loop
from tickd.model.errors import StoreError

T = TypeVar("T")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0


def with_retries(ask: Callable[[], T]) -> T:
    pause = 0.0
    while True:
        try:
            return ask()
        except StoreError as error:
            time.sleep(pause := _next_pause(pause, error))


async def with_retries_async(ask: Callable[[], T]) -> T:
    import asyncio

    pause = 0.0
    while True:
        try:
            return await off_the_loop(ask)
        except StoreError as error:
            await asyncio.sleep(pause := _next_pause(pause, error))


def _next_pause(last: float, error: StoreError) -> float:
    if not last:
        import logging

        logging.getLogger("tickd").warning("this job is waiting for the store: %s", error)
    return min(2 * last or _FIRST_PAUSE, _LONGEST_PAUSE)
