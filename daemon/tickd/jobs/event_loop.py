"""A worker of 0.1.0 imports this at its first async job, which may follow an upgrade in place.

It stays as that release had it: any new module would meet the old ones that are loaded already.
"""

import asyncio
import contextvars
from collections.abc import Coroutine
from typing import Any

from tickd.model.errors import JobTimeout

# How long a timeout that has ended one of a job's tasks may take to reach the job itself.
_TO_PASS_ON = 1.0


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
            value = self._loop.run_until_complete(self._task)
        except BaseException as error:
            if self._timeout and error is not self._timeout:
                if isinstance(error, asyncio.CancelledError):
                    raise self._timeout.with_traceback(error.__traceback__) from None
                raise self._timeout from error
            raise
        finally:
            self._task = None
        if self._timeout:  # It was swallowed.
            raise self._timeout
        return value

    def interrupt(self, timeout: JobTimeout) -> None:
        """For the alarm's handler. Raising inside the loop itself would skip the job's clean-up."""
        self._timeout, task = timeout, self._task
        current = task and asyncio.current_task(self._loop)
        if task and not current:
            self._loop.call_soon_threadsafe(task.cancel)
            return
        if task and current and current is not task:
            current.add_done_callback(lambda _: self._loop.call_later(_TO_PASS_ON, task.cancel))
        raise timeout  # Code that blocks is deaf to a cancellation.
