"""A scope and a span for each job, in the telemetry libraries that the app has set up itself."""

import importlib
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cache
from typing import Protocol, cast

Trace = dict[str, dict[str, str]]
ReportFailure = Callable[[str, BaseException | None], None]

_LOADED_AS = (("sentry", "sentry_sdk"), ("open_telemetry", "opentelemetry.trace"))


class JobFacts(Protocol):
    id: str
    name: str
    queue: str
    attempt: int


class _Library(Protocol):
    def is_set_up(self) -> bool: ...

    def current_headers(self) -> dict[str, str]: ...

    def start(self, job: JobFacts, headers: dict[str, str], stack: ExitStack) -> ReportFailure:
        """Enter the job's scope and span, which end with the stack."""


class JobSpans:
    """A job's spans. Begin and end them in its context. A library's error is only logged."""

    def __init__(self, job: JobFacts, trace: Trace, libraries: Mapping[str, _Library]) -> None:
        self._stack = ExitStack()
        self._reporters = []
        for name, library in libraries.items():
            with _LoggingErrors():
                self._reporters.append(library.start(job, trace.get(name, {}), self._stack))

    def end(self, error: str, exception: BaseException | None) -> None:
        """`error` is empty unless the job has failed."""
        for report in self._reporters if error else ():
            with _LoggingErrors():
                report(error, exception)
        with _LoggingErrors():
            self._stack.close()


def spans_for(job: JobFacts, trace: Trace | None) -> JobSpans | None:
    return JobSpans(job, trace or {}, libraries) if (libraries := in_use()) else None


def current_trace() -> Trace | None:
    """What links a job to the request that is dispatching it."""
    if not (libraries := in_use()):
        return None
    trace = {}
    for name, library in libraries.items():
        with _LoggingErrors():
            if headers := library.current_headers():
                trace[name] = headers
    return trace or None


def in_use() -> dict[str, _Library]:
    found = {}
    for name, module in _LOADED_AS:
        if module in sys.modules and (library := _library(name)) and library.is_set_up():
            found[name] = library
    return found


@cache
def _library(name: str) -> _Library | None:
    with _LoggingErrors():
        return cast(_Library, importlib.import_module(f"{__name__}.{name}"))
    return None


class _LoggingErrors:
    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        if not isinstance(error, Exception):
            return False
        import logging

        logging.getLogger("tickd").warning("a job's telemetry failed", exc_info=error)
        return True
