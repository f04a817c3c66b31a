"""Running a worker's async jobs and listeners."""

import asyncio
import contextvars
import signal
from collections.abc import Coroutine
from typing import Any

from tickd.app.current import CurrentJob, running
from tickd.app.current_loop import current_loop
from tickd.model.errors import JobTimeout

# How long a timeout that has ended one of a job's tasks may take to reach the job itself.
_TO_PASS_ON = 1.0
# How long an earlier job's task may keep the loop from cancelling an overdue job.
_TO_YIELD = 0.1


class EventLoop:
    """One loop for the worker's life, so that an app's async connections stay usable.

    Tasks that a job leaves on it go on, since nothing tells them from those of a connection pool.
    `blocked_by` names the earlier job whose task has made this one time out.
    """

    def __init__(self) -> None:
        self.blocked_by = ""
        self._loop = current_loop() or asyncio.new_event_loop()
        self._spare: asyncio.AbstractEventLoop | None = None
        self._task: asyncio.Task[object] | None = None
        self._job: CurrentJob | None = None
        self._timeout: JobTimeout | None = None
        self._suspect: CurrentJob | None = None
        asyncio.set_event_loop(self._loop)

    def run(self, coroutine: Coroutine[Any, Any, object]) -> object:
        loop = self._loop
        if loop.is_running() or loop.is_closed():  # The app may run it in a thread of its own.
            loop = self._spare = self._spare or asyncio.new_event_loop()
        self._timeout, self._job = None, running.get(None)
        self._task = loop.create_task(coroutine, context=contextvars.copy_context())
        try:
            value = _finish(self._task)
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

    def restore(self) -> bool:
        """Make it the current loop again. False if a job has left it unusable."""
        loop = self._loop
        if current_loop() is not loop:
            if loop.is_closed():
                return False
            asyncio.set_event_loop(loop)
        executor = getattr(loop, "_default_executor", None)
        return executor is None or not getattr(executor, "_shutdown", False)

    def interrupt(self, timeout: JobTimeout) -> bool:
        """For the alarm's handler. False if the timeout must be raised where the code now is.

        Raising inside the loop itself would skip the job's clean-up, but code that blocks is deaf
        to a cancellation.
        """
        self._timeout, task = timeout, self._task
        if task is None:
            return False
        loop = task.get_loop()
        owner = running.get(None)  # A handler has the context of the code that it interrupts.
        if self._job and owner and owner is not self._job:
            if owner is self._suspect:
                self.blocked_by = owner.name
                return False
            self._suspect = owner
            signal.setitimer(signal.ITIMER_REAL, _TO_YIELD)
        elif current := asyncio.current_task(loop):
            if current is not task:
                current.add_done_callback(lambda _: loop.call_later(_TO_PASS_ON, task.cancel))
            return False
        loop.call_soon_threadsafe(_cancel, task)
        return True


def _cancel(task: "asyncio.Task[object]") -> None:
    if task.cancel():
        signal.setitimer(signal.ITIMER_REAL, 0)


def _finish(task: "asyncio.Task[object]") -> object:
    """Only the task's own end counts, and not another's `sys.exit()` or `loop.stop()`."""
    loop = task.get_loop()
    while True:
        try:
            return loop.run_until_complete(task)
        except (SystemExit, KeyboardInterrupt) as error:
            if task.done() and not task.cancelled() and task.exception() is error:
                raise
            message = "A task or callback tried to end the worker"
            loop.call_exception_handler({"message": message, "exception": error})
        except RuntimeError as error:
            if task.done() or "loop stopped" not in str(error):
                raise
