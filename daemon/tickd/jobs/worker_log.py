"""A worker's events. They go to its spool as finished JSON, which the supervisor passes on."""

import os
import time

import msgspec

from tickd.jobs.protocol import EVENT_MARK
from tickd.model.config import LOG_LEVELS, LogLevel
from tickd.model.text import valid

_encode = msgspec.json.Encoder().encode


class WorkerLog:
    def __init__(self, pool: str, level: LogLevel) -> None:
        self._pool = pool
        self._pid = os.getpid()
        self._threshold = LOG_LEVELS[level]
        self._fd = os.dup(2)  # A job may redirect the standard streams.
        self._second = (0, "")

    def __call__(self, level: LogLevel, event: str, **fields: object) -> None:
        if LOG_LEVELS[level] < self._threshold:
            return
        line = {"event": event, **fields, "pool": self._pool, "pid": self._pid, "level": level}
        line["timestamp"] = self._timestamp()
        try:
            data = _encode(line)
        except UnicodeEncodeError:
            data = _encode({key: valid(v) if isinstance(v, str) else v for key, v in line.items()})
        try:  # noqa: SIM105
            os.write(self._fd, b"%b%b\n" % (EVENT_MARK, data))
        except OSError:
            pass  # A full disk must not stop the work.

    def _timestamp(self) -> str:
        second, micros = divmod(time.time_ns() // 1000, 1_000_000)
        if second != self._second[0]:
            self._second = (second, time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second)))
        return f"{self._second[1]}.{micros:06}Z"
