"""`@on`: listeners for events."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from tickd.model.events import JobDispatching, JobEvent, WorkerEvent

E = TypeVar("E", bound=JobDispatching | JobEvent | WorkerEvent)
T = TypeVar("T")

listeners: dict[type, list[Callable[[Any], object]]] = {}


class JobStopped(JobEvent):
    """A running job has been cancelled. Only that job's own `_on_end` is told."""


def on(event: type[E]) -> Callable[[Callable[[E], T]], Callable[[E], T]]:
    """Call the decorated function for each such event: in the worker, or where it is dispatched."""
    if not (isinstance(event, type) and issubclass(event, JobDispatching | JobEvent | WorkerEvent)):
        raise TypeError("@on takes the class of an event, as in @on(JobFailed)")

    def register(listener: Callable[[E], T]) -> Callable[[E], T]:
        if event is JobDispatching and inspect.iscoroutinefunction(listener):
            raise TypeError("a listener for JobDispatching cannot be async, since dispatch is not")
        listeners.setdefault(event, []).append(listener)
        return listener

    return register
