"""A worker's events. They go to its pipe as finished JSON, which the supervisor passes on."""

import os
import time
from collections.abc import Mapping

import msgspec

from tickd.ipc.worker import FIRST_PART, LARGEST_FRAME, LAST_PART, NEXT_PART, PREFIX_OF_0_1_0
from tickd.model.config import LOG_LEVELS, LogLevel
from tickd.model.text import valid
from tickd.worker import greenlets

_encode = msgspec.json.Encoder().encode
_LINE = b'{"event":"%b",%b,%b,"level":"%b","timestamp":"%b.%06dZ"}\n'


class WorkerLog:
    def __init__(self, pool: str, level: LogLevel, prefix: str) -> None:
        self._who = _encode({"pool": pool, "pid": os.getpid()})[1:-1]
        self._threshold = LOG_LEVELS[level]
        self._prefix = prefix.encode() or PREFIX_OF_0_1_0
        self._fd = _own_descriptor()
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
        line = _LINE % values
        try:
            if len(self._prefix) + len(line) <= LARGEST_FRAME or self._prefix == PREFIX_OF_0_1_0:
                greenlets.write(self._fd, self._prefix + line)
            else:
                self._write_in_parts(line[:-1])
        except OSError:
            return  # A full disk must not stop the work.

    def _write_in_parts(self, event: bytes) -> None:
        size = LARGEST_FRAME - len(self._prefix) - 2
        for at in range(0, len(event), size):
            kind = LAST_PART if at + size >= len(event) else NEXT_PART if at else FIRST_PART
            greenlets.write(self._fd, self._prefix + kind + event[at : at + size] + b"\n")


def _own_descriptor() -> int:
    """A job may redirect the standard streams, or make them non-blocking."""
    try:
        return os.open("/proc/self/fd/2", os.O_RDWR | os.O_APPEND)
    except OSError:
        return os.dup(2)
