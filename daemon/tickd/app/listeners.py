"""`@on`: listeners for a worker's events."""

from collections.abc import Callable
from typing import Any, TypeVar

from tickd.model.events import JobEvent, WorkerEvent

E = TypeVar("E", bound=JobEvent | WorkerEvent)
T = TypeVar("T")

listeners: dict[type, list[Callable[[Any], object]]] = {}


def on(event: type[E]) -> Callable[[Callable[[E], T]], Callable[[E], T]]:
    """Call the decorated function, in the worker, for each such event."""
    if not (isinstance(event, type) and issubclass(event, JobEvent | WorkerEvent)):
        raise TypeError("@on takes the class of an event, as in @on(JobFailed)")

    def register(listener: Callable[[E], T]) -> Callable[[E], T]:
        listeners.setdefault(event, []).append(listener)
        return listener

    return register
