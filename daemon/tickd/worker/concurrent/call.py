"""One piece of the app's code under a job's timeout: the job itself, or its last listeners."""

import asyncio
import contextvars
import math
from collections.abc import Coroutine
from concurrent.futures import Future
from typing import Any

from tickd.model.errors import JobTimeout
from tickd.model.events import JobEvent
from tickd.worker.attempt import Attempt


class Call:
    deadline = math.inf
    task: "asyncio.Task[Any] | None" = None
    """The call's own task if it is async; else the task that its thread is waiting for."""
    thread = 0
    """The id of its thread, while an exception may be raised there."""
    greenlet: Any = None
    """What stands for its thread under gevent or eventlet."""
    timeout: JobTimeout | None = None
    """Set once the call has run out of time, even if it catches the exception."""
    thread_timed_out = False
    got_no_thread = False
    was_cancelled = was_interrupted = False
    held_up_by = ""
    """What has blocked the event loop for long while this one ran."""

    def __init__(
        self, attempt: Attempt, context: contextvars.Context, event: JobEvent | None = None
    ) -> None:
        self.attempt = attempt
        self.context = context
        self.event = event
        self.is_async = bool(attempt.job and attempt.job._is_async)


class LoopAwaiter:
    """Lets another thread run a coroutine on the event loop, as a part of its call."""

    def __init__(self, loop: asyncio.AbstractEventLoop, call: Call | None = None) -> None:
        self._loop = loop
        self._call = call

    def run(
        self, coroutine: Coroutine[Any, Any, object], context: contextvars.Context | None = None
    ) -> object:
        ended: Future[asyncio.Task[object]] = Future()
        context = contextvars.copy_context() if context is None else context

        def start() -> None:
            task = self._loop.create_task(coroutine, context=context)
            task.add_done_callback(ended.set_result)
            if self._call:
                self._call.task = task

        self._loop.call_soon_threadsafe(start, context=contextvars.Context())
        return ended.result().result()
