"""`@around`: the app's code that wraps each job."""

import contextvars
import inspect
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import (
    AbstractAsyncContextManager,
    AsyncExitStack,
    ExitStack,
    asynccontextmanager,
    contextmanager,
)
from functools import partial
from typing import Any, TypeVar

from msgspec import Raw

from tickd.app.arguments import Codec
from tickd.app.current import CurrentJob

F = TypeVar("F", bound=Callable[[CurrentJob], Iterator[Any] | AsyncIterator[Any]])
Manager = Callable[[CurrentJob, "_Returned"], Any]
RunCoroutine = Callable[[Coroutine[Any, Any, Any], contextvars.Context], Any]

arounds: list[Manager] = []

_NOTHING = object()
"""The value of a job that an `@around` skipped, or whose exception it swallowed."""


def around(function: F) -> F:
    """Run each job at the `yield` of this generator, which gives the job's result.

    The first to be defined is the outermost.
    """

    def generator(job: CurrentJob, returned: _Returned) -> Any:
        return _Sending(function(job), returned)

    if inspect.isasyncgenfunction(function):
        arounds.append(asynccontextmanager(generator))
    elif inspect.isgeneratorfunction(function):
        arounds.append(contextmanager(generator))
    else:
        raise TypeError("@around takes a generator function, which has `yield` where the job runs")
    return function


def as_result(value: object) -> object:
    return None if value is _NOTHING else value


def encoded_result(codec: Codec, value: object) -> Raw:
    return Raw(b"null") if value is _NOTHING else codec.encode(value)


async def await_inside(
    job: CurrentJob, work: Callable[[], Awaitable[object]], managers: Sequence[Manager] = arounds
) -> object:
    """Await an async job inside every `@around`."""
    if not managers:
        return await work()
    returned = _Returned()
    async with AsyncExitStack() as stack:
        with _SkipDetector() as detector:
            if isinstance(manager := managers[0](job, returned), AbstractAsyncContextManager):
                await stack.enter_async_context(manager)
            else:
                stack.enter_context(manager)
        if not detector.skips:
            returned.value = await await_inside(job, work, managers[1:])
    return returned.value


def call_inside(
    job: CurrentJob,
    work: Callable[[], object],
    run: RunCoroutine,
    managers: Sequence[Manager] = arounds,
) -> object:
    """Call a plain job inside every `@around`.

    An async `@around` runs on a loop through `run`, and the job gets a copy of its context.
    """
    if not managers:
        return work()
    returned = _Returned()
    with ExitStack() as stack:
        with _SkipDetector() as detector:
            if isinstance(manager := managers[0](job, returned), AbstractAsyncContextManager):
                held = _InOneTask(manager)
                context = run(held.enter(), contextvars.copy_context())
                stack.push(lambda *error: run(held.exit(error[1]), contextvars.copy_context()))
            else:
                context = None
                stack.enter_context(manager)
        if not detector.skips:
            inner = partial(call_inside, job, work, run, managers[1:])
            returned.value = inner() if context is None else context.run(inner)
    return returned.value


class _Returned:
    value: object = _NOTHING


class _Sending:
    """A generator, plain or async, that gets the result where contextlib would send it None."""

    def __init__(self, generator: Any, returned: _Returned) -> None:
        self._generator = generator
        self._returned = returned

    def __next__(self) -> Any:
        return self._generator.send(as_result(self._returned.value))

    def __anext__(self) -> Any:
        return self._generator.asend(as_result(self._returned.value))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)


class _InOneTask:
    """Enters and exits an async manager in one task, as cancel scopes require."""

    def __init__(self, manager: AbstractAsyncContextManager[object]) -> None:
        self._manager = manager

    async def enter(self) -> contextvars.Context:
        import asyncio

        loop = asyncio.get_running_loop()
        self._entered: asyncio.Future[contextvars.Context] = loop.create_future()
        self._ended: asyncio.Future[BaseException | None] = loop.create_future()
        self._task = loop.create_task(self._hold())
        try:
            either: list[asyncio.Future[Any]] = [self._entered, self._task]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError:
            self._task.cancel()
            raise
        if not self._entered.done():
            raise self._task.result() or RuntimeError("an @around ended before its job")
        return self._entered.result()

    async def exit(self, error: BaseException | None) -> bool:
        if not self._ended.done():
            self._ended.set_result(error)
        if (left := await self._task) is not None and left is not error:
            raise left
        return left is None

    async def _hold(self) -> BaseException | None:
        try:
            async with self._manager:
                self._entered.set_result(contextvars.copy_context())
                if (error := await self._ended) is not None:
                    raise error
        except BaseException as left:  # Returned, since a task must not raise SystemExit.
            return left
        return None


class _SkipDetector:
    """Notices an `@around` that returns before its `yield`, and so skips the job."""

    skips = False

    def __enter__(self) -> "_SkipDetector":
        return self

    def __exit__(self, _kind: object, error: object, _traceback: object) -> bool:
        self.skips = type(error) is RuntimeError and str(error) == "generator didn't yield"
        return self.skips
