"""A worker's events. They go to its spool as finished JSON, which the supervisor passes on."""

import os
import time
from collections.abc import Mapping

import msgspec

from tickd.jobs.protocol import EVENT_MARK
from tickd.model.config import LOG_LEVELS, LogLevel
from tickd.model.text import valid

_encode = msgspec.json.Encoder().encode
_LINE = EVENT_MARK + b'{"event":"%b",%b,%b,"level":"%b","timestamp":"%b.%06dZ"}\n'


class WorkerLog:
    def __init__(self, pool: str, level: LogLevel) -> None:
        self._who = _encode({"pool": pool, "pid": os.getpid()})[1:-1]
        self._threshold = LOG_LEVELS[level]
        self._fd = os.dup(2)  # A job may redirect the standard streams.
        self._second, self._clock = 0, b""

    def __call__(self, level: LogLevel, event: str, fields: Mapping[str, object]) -> None:
        """There must be at least one field."""
        if LOG_LEVELS[level] < self._threshold:
            return
        try:
            data = _encode(fields)
        except UnicodeEncodeError:
            data = _encode({k: valid(v) if isinstance(v, str) else v for k, v in fields.items()})
        second, micros = divmod(time.time_ns() // 1000, 1_000_000)
        if second != self._second:
            self._second = second
            self._clock = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second)).encode()
        values = (event.encode(), data[1:-1], self._who, level.encode(), self._clock, micros)
        try:
            os.write(self._fd, _LINE % values)
        except OSError:
            return  # A full disk must not stop the work.
