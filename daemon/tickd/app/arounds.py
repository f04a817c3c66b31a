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
from typing import Any, TypeVar

from tickd.app.current import CurrentJob

F = TypeVar("F", bound=Callable[[CurrentJob], Iterator[Any] | AsyncIterator[Any]])
Manager = Callable[[CurrentJob], Any]
RunCoroutine = Callable[[Coroutine[Any, Any, Any], contextvars.Context], Any]

arounds: list[Manager] = []


def around(function: F) -> F:
    """Run each job at the `yield` of this generator. The first to be defined is the outermost."""
    generator: Any = function
    if inspect.isasyncgenfunction(function):
        arounds.append(asynccontextmanager(generator))
    elif inspect.isgeneratorfunction(function):
        arounds.append(contextmanager(generator))
    else:
        raise TypeError("@around takes a generator function, which has `yield` where the job runs")
    return function


async def await_inside(job: CurrentJob, work: Callable[[], Awaitable[object]]) -> object:
    async with AsyncExitStack() as stack:
        for make in arounds:
            with _Entering() as entering:
                if isinstance(manager := make(job), AbstractAsyncContextManager):
                    await stack.enter_async_context(manager)
                else:
                    stack.enter_context(manager)
            if entering.skips:
                return None
        return await work()
    return None


def call_inside(
    job: CurrentJob,
    work: Callable[[], object],
    run: RunCoroutine,
    managers: Sequence[Manager] = arounds,
) -> object:
    """For a plain job. The two halves of an async one run on a loop, and share its context."""
    if not managers:
        return work()
    with ExitStack() as stack:
        context = None
        with _Entering() as entering:
            if isinstance(manager := managers[0](job), AbstractAsyncContextManager):
                run(manager.__aenter__(), context := contextvars.copy_context())
                stack.push(lambda *error: run(manager.__aexit__(*error), context))
            else:
                stack.enter_context(manager)
        if not entering.skips:
            rest = (job, work, run, managers[1:])
            return call_inside(*rest) if context is None else context.run(call_inside, *rest)
    return None


class _Entering:
    """One that returns before its `yield` keeps the job from being called."""

    skips = False

    def __enter__(self) -> "_Entering":
        return self

    def __exit__(self, _kind: object, error: object, _traceback: object) -> bool:
        self.skips = type(error) is RuntimeError and str(error) == "generator didn't yield"
        return self.skips
