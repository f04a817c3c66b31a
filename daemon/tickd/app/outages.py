"""Waiting out an outage of the store inside a job, for as long as the job may run."""

import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from tickd.app.off_the_loop import off_the_loop
from tickd.model.errors import StoreError

T = TypeVar("T")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0


def _pauses() -> Iterator[float]:
    pause = _FIRST_PAUSE
    while True:
        yield pause
        pause = min(2 * pause, _LONGEST_PAUSE)


def with_retries(ask: Callable[[], T]) -> T:
    pauses = _pauses()
    while True:
        try:
            return ask()
        except StoreError:
            time.sleep(next(pauses))


async def with_retries_async(ask: Callable[[], T]) -> T:
    import asyncio

    pauses = _pauses()
    while True:
        try:
            return await off_the_loop(ask)
        except StoreError:
            await asyncio.sleep(next(pauses))
