"""A worker's events. They go to its pipe as finished JSON, which the supervisor passes on."""

import os
import time
from _thread import RLock
from collections.abc import Iterable, Mapping

import msgspec

from tickd.ipc.worker import (
    FIRST_PART,
    LABELS,
    LARGEST_FRAME,
    LAST_PART,
    NEXT_PART,
    PREFIX_OF_0_1_0,
)
from tickd.model.config import LOG_LEVELS, LogLevel
from tickd.model.text import valid
from tickd.worker import greenlets

Event = tuple[LogLevel, str, Mapping[str, object]]

_encode = msgspec.json.Encoder().encode
_FRAME = b'%b{"event":"%b",%b,%b,"level":"%b","timestamp":"%b"}\n'


class WorkerLog:
    def __init__(self, pool: str, level: LogLevel, prefix: str) -> None:
        self._who = _encode({"pool": pool, "pid": os.getpid()})[1:-1]
        self._threshold = LOG_LEVELS[level]
        self._prefix = prefix.encode() or PREFIX_OF_0_1_0
        self._fd = _own_descriptor()
        self._clock = (0, b"")
        self._labels_lines = bool(prefix) and self._threshold <= LOG_LEVELS["info"]
        self._is_labelled = False
        self._new_lock()
        os.register_at_fork(after_in_child=self._new_lock)

    def __call__(self, level: LogLevel, event: str, fields: Mapping[str, object]) -> None:
        """There must be at least one field."""
        if LOG_LEVELS[level] >= self._threshold:
            self._write(self._frame(level, event, fields, self._timestamp()))

    def log_all(self, events: Iterable[Event]) -> None:
        """In as few writes as the kernel keeps whole."""
        together, size, timestamp = list[bytes](), 0, self._timestamp()
        for level, event, fields in events:
            if LOG_LEVELS[level] >= self._threshold:
                frame = self._frame(level, event, fields, timestamp)
                if size and size + len(frame) > LARGEST_FRAME:
                    self._write(b"".join(together))
                    together, size = [], 0
                together.append(frame)
                size += len(frame)
        if together:
            self._write(b"".join(together))

    def label_output(self, job: str = "", job_id: str = "") -> None:
        """Whatever comes through the pipe from now on is this job's, or nobody's."""
        if self._labels_lines and (job or self._is_labelled):
            labels = _encode({"job": job[:200], "id": job_id}) if job else b""
            self._write(b"%b%b%b\n" % (self._prefix, LABELS, labels))
            self._is_labelled = bool(job)

    def _frame(
        self, level: LogLevel, event: str, fields: Mapping[str, object], timestamp: bytes
    ) -> bytes:
        try:
            data = _encode(fields)
        except UnicodeEncodeError:
            data = _encode({k: valid(v) if isinstance(v, str) else v for k, v in fields.items()})
        values = (self._prefix, event.encode(), data[1:-1], self._who, level.encode(), timestamp)
        return _FRAME % values

    def _timestamp(self) -> bytes:
        second, micros = divmod(time.time_ns() // 1000, 1_000_000)
        if (clock := self._clock)[0] != second:
            text = time.strftime("%Y-%m-%dT%H:%M:%S.%%06dZ", time.gmtime(second))
            clock = self._clock = (second, text.encode())
        return clock[1] % micros

    def _write(self, frames: bytes) -> None:
        try:
            if len(frames) <= LARGEST_FRAME or self._prefix == PREFIX_OF_0_1_0:
                greenlets.write(self._fd, frames)
            else:
                self._write_in_parts(frames[len(self._prefix) : -1])
        except OSError:
            return  # A full disk must not stop the work.

    def _write_in_parts(self, event: bytes) -> None:
        size = LARGEST_FRAME - len(self._prefix) - 2
        with self._in_parts:
            for at in range(0, len(event), size):
                kind = LAST_PART if at + size >= len(event) else NEXT_PART if at else FIRST_PART
                greenlets.write(self._fd, self._prefix + kind + event[at : at + size] + b"\n")

    def _new_lock(self) -> None:
        self._in_parts = RLock()


def _own_descriptor() -> int:
    """A job may redirect the standard streams, or make them non-blocking."""
    try:
        return os.open("/proc/self/fd/2", os.O_RDWR | os.O_APPEND)
    except OSError:
        return os.dup(2)
