"""Python's `logging` as `job.log` events, for an app that has no handlers of its own."""

import logging
from collections.abc import Iterator

from tickd.app import framework
from tickd.app.current import running
from tickd.app.registry import registry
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
        is_as_python_sets_it = root.level == logging.WARNING
        root.addHandler(_Forwarder(log, quiet_libraries=is_as_python_sets_it))
        if is_as_python_sets_it:
            root.setLevel(min(LOG_LEVELS[level], logging.WARNING))


class _Forwarder(logging.Handler):
    def __init__(self, log: WorkerLog, quiet_libraries: bool) -> None:
        super().__init__()
        self._log = log
        self._quiet_libraries = quiet_libraries
        self._apps = {str(job._function.__module__).partition(".")[0] for job in registry.values()}

    def emit(self, record: logging.LogRecord) -> None:
        logger = logging.root.manager.loggerDict.get(record.name, logging.root)
        if _has_other_handlers(logger) or self._is_unasked_for(record, logger):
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

    def _is_unasked_for(self, record: logging.LogRecord, logger: object) -> bool:
        """Whether it is a library's record below WARNING. httpx logs each URL, secrets and all."""
        if record.levelno >= logging.WARNING or not self._quiet_libraries:
            return False
        is_librarys = (
            "-packages/" in record.pathname and record.name.partition(".")[0] not in self._apps
        )
        return is_librarys and not any(each.level for each in _up_from(logger) if each.parent)


def _has_other_handlers(logger: object) -> bool:
    handlers = (handler for each in _up_from(logger) for handler in each.handlers)
    return not all(isinstance(handler, _Forwarder | logging.NullHandler) for handler in handlers)


def _up_from(logger: object) -> Iterator[logging.Logger]:
    while isinstance(logger, logging.Logger):
        if logger.name not in framework.preset_loggers:
            yield logger
        logger = logger.parent
