"""Passing one child's output on from its spool file: to the log, and to the task's output file."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from tickd.model.errors import cause_of
from tickd.model.units import MB
from tickd.state.spool import KEPT_OUTPUT, tail_of
from tickd.supervisor.output.lines import chunk_size, log_chunk
from tickd.supervisor.output.output_file import open_output
from tickd.supervisor.output.pipe import Pipe
from tickd.supervisor.output.plain_file import PlainFile
from tickd.supervisor.output.spool import Spool, save_progress
from tickd.supervisor.output.spool_file import MAX_BACKLOG, SpoolFile
from tickd.supervisor.runtime.log import Log

Progress = Literal["caught up", "more", "log is full"]

_BYTES_AT_ONCE = 4 * MB
_SECONDS_AT_ONCE = 0.002


class Stream:
    def __init__(
        self, spool: Spool, source: Pipe | PlainFile, file: SpoolFile, progress_file: str, log: Log
    ) -> None:
        self.spool = spool
        self.source = source
        self.file = file
        self.wait_until = 0.0
        """Until when to wait for the end of the output, once the child has ended."""
        self.on_end: Callable[[], None] | None = None
        self.finished = False
        """Whether it is closed, and all that was waited for has been logged."""
        self._progress_file = progress_file
        self._log = log

    def tail(self, limit: int) -> bytes:
        with suppress(OSError), open(self.file.open(), "rb", buffering=0) as file:
            return tail_of(file.fileno(), limit)
        return b""

    def save(self) -> None:
        save_progress(self.spool, self._progress_file)

    def pass_on(self, last_line_too: bool = False, copy_all: bool = False) -> Progress:
        """Deal with a bounded piece of what is new."""
        spool = self.spool
        progress: Progress = "caught up"
        before = (spool.offset, spool.copied)
        with suppress(OSError), open(self._open(), "rb", buffering=0) as file:
            fd = file.fileno()
            size = os.fstat(fd).st_size
            self._copy(fd, size if copy_all else min(size, spool.copied + _BYTES_AT_ONCE))
            progress = self._log_lines(fd, size, last_line_too)
            passed_on = min(spool.offset, spool.copied if spool.copy_to else size)
            self._free(fd, min(passed_on, size - KEPT_OUTPUT), size)
            self.file.limit = passed_on + MAX_BACKLOG
            if spool.copy_to and spool.copied < size:
                progress = "more"
        if before != (spool.offset, spool.copied):
            self.save()
        return progress

    def _open(self) -> int:
        with self.file.lock:
            fd, spool = self.file.open(), self.spool
            if self.file.began_anew or self.file.size < max(spool.offset, spool.copied):
                spool.offset = spool.copied = spool.freed = 0
                self.file.began_anew = False
            return fd

    def _copy(self, fd: int, until: int) -> None:
        spool = self.spool
        if not spool.copy_to or spool.copied >= until:
            return
        try:
            with open(open_output(spool.copy_to), "wb", buffering=0) as target:
                while data := os.pread(fd, min(MB, until - spool.copied), spool.copied):
                    spool.copied += os.write(target.fileno(), data)
                    self.save()  # At once: a successor must not append it again.
        except OSError as error:
            facts = {"file": spool.copy_to, "error": cause_of(error)}
            self._log("error", "output.failed", **spool.labels, **facts)
            spool.copy_to = ""

    def _log_lines(self, fd: int, size: int, last_line_too: bool) -> Progress:
        spool, writer = self.spool, self._log.writer
        # A slow log makes the child wait. Lines are dropped instead if an output file has them, if
        # the log is failing, or if there is no pipe to hold the child back.
        may_skip = spool.copy_to or writer.problem or isinstance(self.source, PlainFile)
        if may_skip and size - spool.offset >= MAX_BACKLOG:
            self._log("warning", "output.dropped", **spool.labels, bytes=size - MB - spool.offset)
            spool.offset = size - MB
        stop = time.monotonic() + _SECONDS_AT_ONCE
        while spool.offset < size:
            # An ended run does not wait for a stalled log, or such runs would pile up.
            if writer.is_backed_up and not (spool.closed and writer.problem):
                return "log is full"
            if time.monotonic() > stop:
                return "more"
            data = os.pread(fd, chunk_size(spool), spool.offset)
            if not (count := log_chunk(spool, data, last_line_too, self._log)):
                break
            spool.offset += count
        return "caught up"

    def _free(self, fd: int, length: int, size: int) -> None:
        """Done seldom, since without hole punching the rest of the file is written again."""
        if length - self.spool.freed >= max(_BYTES_AT_ONCE, size - length):
            self.file.free(fd, length)
            self.spool.freed = length
