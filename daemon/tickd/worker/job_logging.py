"""Python's `logging` as `job.log` events, for an app that has no handlers of its own."""

import logging

from tickd.app.current import running
from tickd.ipc.worker import LONGEST_LINE
from tickd.model.config import LOG_LEVELS, LogLevel
from tickd.model.job_outcomes import LOGGED_TRACEBACK
from tickd.model.text import shorten
from tickd.worker.exceptions import traceback_of
from tickd.worker.log import WorkerLog

_LEVELS: tuple[LogLevel, ...] = ("error", "warning", "info")


def forward_logging(log: WorkerLog, level: LogLevel) -> None:
    root = logging.getLogger()
    if not _has_other_handlers(root):
        root.addHandler(_Forwarder(log))
        if root.level == logging.WARNING:  # As Python sets it.
            root.setLevel(min(LOG_LEVELS[level], logging.WARNING))


class _Forwarder(logging.Handler):
    def __init__(self, log: WorkerLog) -> None:
        super().__init__()
        self._log = log

    def emit(self, record: logging.LogRecord) -> None:
        if _has_other_handlers(logging.root.manager.loggerDict.get(record.name, logging.root)):
            return
        try:
            job, error = running.get(None), record.exc_info and record.exc_info[1]
            fields = {
                "logger": record.name,
                "message": shorten(record.getMessage(), 4 * LONGEST_LINE),
                "job": job and job.name,
                "id": job and job.id,
            }
            if error:
                fields["traceback"] = traceback_of(error)[-LOGGED_TRACEBACK:]
            reached = [each for each in _LEVELS if record.levelno >= LOG_LEVELS[each]]
            self._log(reached[0] if reached else "debug", "job.log", fields)
        except Exception:
            self.handleError(record)


def _has_other_handlers(logger: object) -> bool:
    while isinstance(logger, logging.Logger):
        if not all(isinstance(each, _Forwarder | logging.NullHandler) for each in logger.handlers):
            return True
        logger = logger.parent
    return False
