"""One child's output, and how far it has been followed into the log and an output file."""

import os
import stat
from typing import Any

from msgspec import Struct

from tickd.jobs.protocol import EVENT_MARK
from tickd.model.config import LogLevel
from tickd.model.errors import cause_of
from tickd.model.units import MB
from tickd.stores.spool import KEPT_OUTPUT, free_start, read_tail
from tickd.supervisor.core.log import Log

_LONGEST_LINE = 16384
_WORKER_CHUNK = 65536
_MAX_BACKLOG = 16 * MB
_FREE_AT_ONCE = 4 * MB
_COPY_AT_ONCE = 16 * MB


class Farewell(Struct, frozen=True):
    """An event to log after the last line of output."""

    level: LogLevel
    event: str
    fields: dict[str, Any]


class Spool(Struct, omit_defaults=True, eq=False):
    path: str
    event: str
    labels: dict[str, Any]
    copy_to: str = ""
    offset: int = 0
    copied: int = 0
    freed: int = 0
    seen: tuple[int, int] = (0, 0)
    """Size and time of change when there was last nothing more to read."""
    last_bytes: bytes = b""
    closed: bool = False
    farewell: Farewell | None = None

    def follow(self, log: Log) -> bool:
        """Deal with a bounded piece of what is new. True if more may be waiting."""
        try:
            status = os.stat(self.path)
            if not status.st_size or self.seen == (status.st_size, status.st_mtime_ns):
                return False
            fd = os.open(self.path, os.O_RDWR | os.O_NOFOLLOW)
        except OSError:
            return False
        try:
            self._notice_truncation(fd)
            more = self._copy(fd, status.st_size, log)
            more |= self._log(fd, status.st_size, log)
            self._free(fd, status.st_size)
        except OSError:
            return False
        finally:
            os.close(fd)
        if not more:
            self.seen = (status.st_size, status.st_mtime_ns)
        return more

    def close(self, farewell: Farewell | None, log: Log) -> None:
        """The child has ended, so its output file must be whole now, whatever the log's pace."""
        self.closed, self.farewell, self.seen = True, farewell, (0, 0)
        try:
            size = os.stat(self.path).st_size
        except OSError:
            return
        while self.copy_to and self.copied < size:
            before = self.copied
            if not self.follow(log) or self.copied <= before:
                break

    def _notice_truncation(self, fd: int) -> None:
        """`echo > /dev/stderr` opens the file anew, and empties it."""
        read_to = max(self.offset, self.copied)
        if os.pread(fd, len(self.last_bytes), read_to - len(self.last_bytes)) != self.last_bytes:
            self.offset = self.copied = self.freed = 0

    def _remember_place(self, fd: int) -> None:
        read_to = max(self.offset, self.copied)
        self.last_bytes = os.pread(fd, min(read_to, 64), max(0, read_to - 64))

    def _copy(self, fd: int, size: int, log: Log) -> bool:
        if not self.copy_to or self.copied >= size:
            return False
        until = min(size, self.copied + _COPY_AT_ONCE)
        try:
            with open(open_output(self.copy_to), "wb") as target:
                while data := os.pread(fd, min(MB, until - self.copied), self.copied):
                    target.write(data)
                    self.copied += len(data)
        except OSError as error:
            log("error", "output.failed", **self.labels, file=self.copy_to, error=cause_of(error))
            self.copy_to = ""
        self._remember_place(fd)
        return bool(self.copy_to) and until < size

    def _log(self, fd: int, size: int, log: Log) -> bool:
        if size - self.offset > _MAX_BACKLOG:
            log("warning", "output.dropped", **self.labels, bytes=size - MB - self.offset)
            self.offset = size - MB
        elif log.writer.crowded and not (self.closed and log.writer.problem):
            # It waits for a slow reader; but for a stalled one, ended runs would pile up.
            return self.offset < size
        longest = _WORKER_CHUNK if self.event == "worker.output" else _LONGEST_LINE
        data = os.pread(fd, longest, self.offset)
        full, end = len(data) == longest, data.rfind(b"\n") + 1
        if full and not end:
            end = _whole_characters(data)
        elif self.closed and not full:
            end = len(data)
        self._emit(data[:end], log)
        self.offset += end
        self._remember_place(fd)
        return full

    def _emit(self, data: bytes, log: Log) -> None:
        if self.event != "worker.output":
            return log.lines(self.event, self.labels, _lines(data))
        starts = (b"\n" + data).count(b"\n" + EVENT_MARK)
        if (
            0 < starts == data.count(EVENT_MARK) == data.count(b"\n") == data.count(b'Z"}\n')
            and data[-1:] == b"\n"
        ):
            return log.pass_on(data.replace(EVENT_MARK, b""))  # Only events: the busy case.
        printed, *parts = data.split(EVENT_MARK)
        log.lines(self.event, self.labels, _lines(printed))
        for part in parts:
            event, newline, printed = part.partition(b"\n")
            if newline and event.endswith(b'Z"}'):
                log.pass_on(event + newline)
            log.lines(self.event, self.labels, _lines(printed))

    def _free(self, fd: int, size: int) -> None:
        done = min(self.offset, self.copied if self.copy_to else size, size - KEPT_OUTPUT)
        if done - self.freed < _FREE_AT_ONCE:
            return
        if free_start(fd, done):
            self.freed = done
        elif not self.copy_to and self.offset >= size - MB:
            # A last resort: it loses what is written at this very moment.
            os.ftruncate(fd, 0)


def tail_of(spool: Spool | None, limit: int = KEPT_OUTPUT) -> bytes:
    """Empty if nothing was ever started."""
    return read_tail(spool.path, limit)[0] if spool and os.path.isabs(spool.path) else b""


def open_output(path: str, flags: int = os.O_APPEND) -> int:
    """Open a task's output file, in a way that cannot hang the loop."""
    fd = os.open(path, flags | os.O_WRONLY | os.O_CREAT | os.O_NONBLOCK | os.O_NOFOLLOW, 0o666)
    if stat.S_ISFIFO(os.fstat(fd).st_mode):
        os.close(fd)
        raise OSError("it is a pipe, not a file")
    return fd


def _lines(data: bytes) -> list[str]:
    if not data:
        return []
    return data.decode(errors="replace").replace("\r\n", "\n").removesuffix("\n").split("\n")


def _whole_characters(data: bytes) -> int:
    """Where to cut a long line, so that no character is cut in two."""
    starts = [at for at in range(len(data) - 3, len(data)) if data[at] >= 0xC0]
    return starts[-1] if starts else len(data)
