"""Running a worker's async jobs and listeners. A worker with none never imports asyncio."""

import contextvars
import signal
from collections.abc import Coroutine
from types import CoroutineType
from typing import TYPE_CHECKING, Any, Protocol

from tickd.app.current import CurrentJob, running
from tickd.app.current_loop import current_loop, forget_current_loop, running_loop
from tickd.model.errors import JobTimeout

if TYPE_CHECKING:
    import asyncio

# How long a timeout that has ended one of a job's tasks may take to reach the job itself.
_TO_PASS_ON = 1.0
# How long an earlier job's task may keep the loop from cancelling an overdue job.
_TO_YIELD = 0.1


class Awaiter(Protocol):
    """Runs a coroutine to its end, for code that is not async."""

    def run(
        self, coroutine: Coroutine[Any, Any, object], context: contextvars.Context | None = None
    ) -> object: ...


def result_of(value: object, awaiter: Awaiter) -> object:
    """The value that a call returned; or, if that is a coroutine, its result."""
    return awaiter.run(value) if isinstance(value, CoroutineType) else value


class EventLoop:
    """One loop for the worker's life, so that an app's async connections stay usable.

    Tasks that a job leaves on it go on, since nothing tells them from those of a connection pool.
    `blocked_by` names the earlier job whose task has made this one time out.
    """

    def __init__(self) -> None:
        self.blocked_by = ""
        self._loop: asyncio.AbstractEventLoop | None = None
        self._running_at_boot: object = None
        self._spare: asyncio.AbstractEventLoop | None = None
        self._task: asyncio.Task[object] | None = None
        self._job: CurrentJob | None = None
        self._timeout: JobTimeout | None = None
        self._suspect: CurrentJob | None = None

    def usable_loop(self) -> "asyncio.AbstractEventLoop":
        import asyncio

        loop = self._loop or self._open()
        if loop.is_running() or loop.is_closed():  # The app may run it in a thread of its own.
            loop = self._spare = self._spare or asyncio.new_event_loop()
        return loop

    def run(
        self, coroutine: Coroutine[Any, Any, object], context: contextvars.Context | None = None
    ) -> object:
        import asyncio

        self._timeout, self._job = None, running.get(None)
        context = contextvars.copy_context() if context is None else context
        self._task = self.usable_loop().create_task(coroutine, context=context)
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

    def cancel(self, job: CurrentJob) -> bool:
        """From any thread. False if the job is not on the loop at this moment."""
        task = self._task
        if task is None or self._job is not job:
            return False
        task.get_loop().call_soon_threadsafe(task.cancel)
        return True

    def take_baseline(self) -> None:
        self._running_at_boot = running_loop()
        self.restore()

    def restore(self) -> bool:
        """Make it the current loop again. False if a job has left it unusable."""
        # Playwright's sync API leaves one running, under which asyncio and Django refuse to work.
        if running_loop() not in (None, self._running_at_boot):
            return False
        if not self._loop and not current_loop():
            forget_current_loop()
            return True
        loop = self._loop or self._open()
        if current_loop() is not loop:
            if loop.is_closed():
                return False
            self._open()
        executor = getattr(loop, "_default_executor", None)
        return executor is None or not getattr(executor, "_shutdown", False)

    def interrupt(self, timeout: JobTimeout) -> bool:
        """For the alarm's handler. False if the timeout must be raised where the code now is.

        Raising inside the loop itself would skip the job's clean-up, so the job is cancelled
        instead. But a cancellation does not reach code that blocks.
        """
        self._timeout, task = timeout, self._task
        if task is None:
            return False
        import asyncio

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

    def _open(self) -> "asyncio.AbstractEventLoop":
        """The first loop that is left open is the worker's, since connections may be tied to it."""
        import asyncio

        self._loop = self._loop or current_loop() or asyncio.new_event_loop()
        asyncio.set_event_loop(self._loop)
        return self._loop


def report_exit(loop: "asyncio.AbstractEventLoop", error: BaseException) -> None:
    message = "A task or callback tried to end the worker"
    loop.call_exception_handler({"message": message, "exception": error})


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
            report_exit(loop, error)
        except RuntimeError as error:
            if task.done() or "loop stopped" not in str(error):
                raise
