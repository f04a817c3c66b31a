"""Telling the app of an exception in a task, a filter or a hook: once, wherever it listens."""

import io
import logging
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr
from typing import Any

_LOGGER = logging.getLogger("tickd.task")


def report(error: BaseException, what_failed: str, instead_of_traceback: str = "") -> None:
    """Give the error to `sys.excepthook` and to the app's log, and show it in the run's output."""
    usual = _printed_by(sys.__excepthook__, error)
    records = _keep_log_records()
    # Sentry's hook comes before the log, since Sentry drops the second report of one exception.
    print(_printed_by(sys.excepthook, error).replace(usual, ""), end="", file=sys.stderr)
    if not records and _LOGGER.hasHandlers():
        _LOGGER.error("%s failed", what_failed, exc_info=error)
    if instead_of_traceback or not any(_is_in_output(record, error) for record in records):
        print(instead_of_traceback or usual, end="", file=sys.stderr)


def _printed_by(hook: Callable[..., object], error: BaseException) -> str:
    with redirect_stderr(io.StringIO()) as printed:
        try:
            hook(type(error), error, error.__traceback__)
        except SystemExit:
            pass  # Its exit code could pass for a success, or for a filter's answer.
        except Exception:
            traceback.print_exc(chain=False)
    return printed.getvalue()


def _keep_log_records() -> list[logging.LogRecord]:
    """A list that gets each error that is logged from now on. Many an excepthook logs."""
    records, make = [], logging.getLogRecordFactory()

    def make_and_keep(*args: Any, **kwargs: Any) -> logging.LogRecord:
        record = make(*args, **kwargs)
        if record.levelno >= logging.ERROR:
            records.append(record)
        return record

    logging.setLogRecordFactory(make_and_keep)
    return records


def _is_in_output(record: logging.LogRecord, error: BaseException) -> bool:
    """Whether a handler has printed the error's traceback."""
    if not (record.exc_text and record.exc_info and record.exc_info[1] is error):
        return False
    logger: logging.Logger | None = logging.getLogger(record.name)
    while logger:
        for handler in logger.handlers:
            prints = getattr(handler, "stream", None) in (sys.stdout, sys.stderr)
            if prints and handler.level <= record.levelno and handler.filter(record):
                return True
        logger = logger.parent if logger.propagate else None
    return False
