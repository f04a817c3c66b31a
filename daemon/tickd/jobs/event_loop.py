"""Running a worker's async jobs and listeners."""

import asyncio
import contextvars
from collections.abc import Coroutine
from typing import Any

from tickd.model.errors import JobTimeout


class EventLoop:
    """One loop for the worker's life, so that an app's async connections stay usable."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._task: asyncio.Task[object] | None = None
        self._timeout: JobTimeout | None = None

    def run(self, coroutine: Coroutine[Any, Any, object]) -> object:
        asyncio.set_event_loop(self._loop)
        self._timeout = None
        self._task = self._loop.create_task(coroutine, context=contextvars.copy_context())
        try:
            return self._loop.run_until_complete(self._task)
        except asyncio.CancelledError as cancelled:
            if self._timeout:
                raise self._timeout.with_traceback(cancelled.__traceback__) from None
            raise
        finally:
            self._task = None

    def interrupt(self, timeout: JobTimeout) -> None:
        """For the alarm's handler. Raising inside the loop itself would skip the job's clean-up."""
        current = self._task and asyncio.current_task(self._loop)
        if self._task is not current:
            assert self._task
            self._timeout = timeout
            self._loop.call_soon_threadsafe(self._task.cancel)
        if current or not self._task:  # Code that blocks is deaf to a cancellation.
            raise timeout
