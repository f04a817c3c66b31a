"""A record in Python's `logging` for each job that fails for good.

It goes straight to the app's handlers, past those that have the failure already: tickd's own log,
which also takes in the standard streams, and Sentry.
"""

import sys
from typing import TYPE_CHECKING

from tickd.model.events import JobFailed

if TYPE_CHECKING:
    import logging

_LOGGER = "tickd.job"
_TOLD_ALREADY = ("tickd.", "sentry_sdk.")

logged_elsewhere: set[str] = set()
"""The names of the jobs whose failures a framework logs."""


def handlers() -> "list[logging.Handler]":
    """Those that would hear of a failure in no other way."""
    import logging

    found: list[logging.Handler] = []
    logger: logging.Logger | None = logging.getLogger(_LOGGER)
    while logger:
        found += logger.handlers
        logger = logger.parent if logger.propagate else None
    return [each for each in found if each.level <= logging.ERROR and not _is_told_already(each)]


def log_failure(event: JobFailed) -> None:
    """The job's arguments stay out of the record, since they may be secret."""
    import logging

    logger, error = logging.getLogger(_LOGGER), event.exception
    if event.job in logged_elsewhere or not logger.isEnabledFor(logging.ERROR):
        return
    record = logger.makeRecord(
        _LOGGER,
        logging.ERROR,
        __file__,
        0,
        "Job %s (%s) failed: %s",
        (event.job, event.id, event.error),
        None if error is None else (type(error), error, error.__traceback__),
        extra={
            "job": event.job,
            "job_id": event.id,
            "queue": event.queue,
            "attempt": event.attempt,
        },
    )
    if logger.filter(record):
        for handler in handlers():
            handler.handle(record)


def _is_told_already(handler: "logging.Handler") -> bool:
    stream = getattr(handler, "stream", None)
    is_console = stream and stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__)
    return bool(is_console) or type(handler).__module__.startswith(_TOLD_ALREADY)
