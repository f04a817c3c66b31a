"""The event loop's default executor, which `asyncio.to_thread` and name lookups use."""

import asyncio
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from tickd.app.current import CurrentJob, running

_SPARE_THREADS = 8


class JobExecutor(ThreadPoolExecutor):
    """Sized for the worker. asyncio's own has few threads, so jobs would time out in its queue."""

    def __init__(self, concurrency: int) -> None:
        super().__init__(2 * concurrency + _SPARE_THREADS, "asyncio")
        self._concurrency = concurrency
        self._unfinished: dict[Future[Any], CurrentJob | None] = {}

    def install(self, loop: asyncio.AbstractEventLoop) -> None:
        if getattr(loop, "_default_executor", None) is None:  # Else the app has chosen one.
            loop.set_default_executor(self)

    def submit(self, work: Callable[..., Any], /, *args: Any, **kwargs: Any) -> "Future[Any]":
        future = super().submit(work, *args, **kwargs)
        self._unfinished[future] = running.get(None)
        future.add_done_callback(self._unfinished.pop)
        return future

    def has_leaked_threads(self, jobs: Iterable[CurrentJob]) -> bool:
        """Whether about half its threads still work for ended jobs. `jobs` are the running ones."""
        if len(self._unfinished) < self._concurrency:
            return False
        live = {None, *jobs}
        return sum(job not in live for job in list(self._unfinished.values())) >= self._concurrency
