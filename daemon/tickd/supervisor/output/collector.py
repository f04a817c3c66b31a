"""Following every child's output, a little at a time, from its start to its end."""

import os
import threading
import time
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from tickd.model.errors import cause_of
from tickd.state.folder import StateFolder
from tickd.state.spool import KEPT_OUTPUT
from tickd.supervisor.output.drain import Drain
from tickd.supervisor.output.folders import OutputFolders
from tickd.supervisor.output.pipe import Pipe
from tickd.supervisor.output.plain_file import PlainFile
from tickd.supervisor.output.spool import FinalEvent, Spool, load_progress
from tickd.supervisor.output.spool_file import SpoolFile
from tickd.supervisor.output.stream import Stream
from tickd.supervisor.runtime.inbox import Inbox
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.timers import Timers

# How long to wait after a child has ended, since a `tee` may still be passing its output on.
_WAIT_FOR_END = 2.0
# A spool file stays until the journal has the run's output, so that a crash cannot lose both.
_REMOVE_AFTER = 0.5
_SECONDS_PER_TURN = 0.003
_LOG_IS_FULL_PAUSE = 0.02
_POLL_EVERY = 0.1
# Linux allows a user's pipes 64 MB in all, and beyond that makes each new one tiny.
_MOST_LARGE_PIPES = 16


class Descriptors(NamedTuple):
    """A stream's pipe, and its spool file if that is in memory. -1 is no descriptor."""

    pipe: int = -1
    memory: int = -1


@dataclass(kw_only=True)
class OutputShare:
    spools: list[Spool]
    """The closed spools. An open one is handed over with its run or worker."""
    outputs: dict[str, Descriptors] = field(default_factory=dict)


class OutputCollector:
    def __init__(self, state: StateFolder, log: Log, inbox: Inbox, timers: Timers) -> None:
        self._folders = OutputFolders(state)
        self._log = log
        self._timers = timers
        self._drain = Drain(inbox, self._on_output)
        self._streams: dict[Spool, Stream] = {}
        self._by_pipe: dict[Pipe, Stream] = {}
        self._large_pipes: set[Pipe] = set()
        self._pending: dict[Stream, None] = {}
        self._handed_over: dict[str, Descriptors] = {}
        self._has_warned = False

    @property
    def read_lock(self) -> threading.Lock:
        """While it is held, no pipe is read."""
        return self._drain.read_lock

    @property
    def is_behind(self) -> bool:
        """Whether output of children that have ended is still on its way to the log."""
        return any(s.spool.closed and not s.finished for s in self._streams.values())

    def save(self) -> OutputShare:
        pipes = {stream: pipe.fd for pipe, stream in self._by_pipe.items()}
        outputs = {
            spool.name: Descriptors(pipes.get(stream, -1), stream.file.memory)
            for spool, stream in self._streams.items()
        }
        return OutputShare(spools=self._closed_spools(), outputs=outputs)

    def restore(self, share: OutputShare) -> None:
        self._handed_over = dict(share.outputs)
        for spool in share.spools:
            self.follow(spool)

    def prepare(self, spool: Spool) -> None:
        """Make the pipe for a child that is about to start. Only on the loop's thread."""
        if spool in self._streams:
            return
        spool.path = self._folders.make_spool_file(spool.name)
        file = SpoolFile(spool.path)
        try:
            source: Pipe | PlainFile = Pipe.make(self._folders.fifo(spool.name), file)
        except OSError as error:
            source = PlainFile(spool, file)
            with suppress(OSError):
                os.unlink(self._folders.fifo(spool.name))
            if not self._has_warned:
                self._has_warned = True
                advice = "raise the hard limit on open files"
                self._log("warning", "output.no_pipe", error=f"{cause_of(error)}; {advice}")
        self._add(spool, source, file).save()
        room = len(self._large_pipes) < _MOST_LARGE_PIPES
        if room and isinstance(source, Pipe) and not spool.event_prefix:  # A worker would hog one.
            self._large_pipes.add(source)
            source.enlarge()

    def open(self, spool: Spool, uid: int | None = None) -> int:
        """The child's end. With a `uid`, that user can open it again as /dev/stderr."""
        stream = self._streams[spool]
        stream.wait_until = 0.0
        if spool.copy_to:
            stream.save()
        try:
            fd = stream.source.open_for_child()
        except OSError:  # The task still runs, since it may be the one that frees resources.
            return os.open(os.devnull, os.O_WRONLY)
        if uid is not None:
            with suppress(OSError):
                os.chown(fd, uid, -1)
        return fd

    def label(self, spool: Spool, **labels: object) -> None:
        spool.labels |= labels
        self._streams[spool].save()

    def follow(self, spool: Spool) -> None:
        """After a spawn, a restart or a crash."""
        if not os.path.isabs(spool.path):
            return
        stream = self._streams.get(spool) or self._resume(spool)
        if isinstance(stream.source, Pipe):
            self._drain.update(stream.source)
        elif self._poll not in self._timers:
            self._timers.after(_POLL_EVERY, self._poll, self._poll)

    def when_ended(self, spool: Spool, then: Callable[[], None]) -> None:
        """Call back once the child's output has ended too, or the wait for that has timed out."""
        stream = self._streams[spool]
        if self._wait_for_end(stream):
            stream.on_end = then
        else:
            then()

    def tail(self, spool: Spool | None, limit: int = KEPT_OUTPUT) -> bytes:
        """Empty if nothing was ever started."""
        if not spool or not (stream := self._streams.get(spool)):
            return b""
        if stream.file.size < stream.file.limit and not stream.source.ended:
            stream.source.drain()
            self._pass_on_soon(stream)
        return stream.tail(limit)

    def close(self, spool: Spool | None, final_event: FinalEvent | None) -> None:
        """Log the rest, then the final event. Processes that the child left are still read."""
        if not spool or not (stream := self._streams.get(spool)):
            return self._log_final(final_event)
        spool.closed, spool.final_event, stream.on_end = True, final_event, None
        self._wait_for_end(stream)
        self._pass_on(stream, copy_all=True)  # Hooks find the output file whole.
        if not stream.finished:
            stream.save()

    def finish(self) -> None:
        """For the supervisor's exit."""
        self.read_lock.acquire()
        for spool in self._closed_spools():
            stream = self._streams[spool]
            stream.source.drain()
            stream.pass_on(last_line_too=True, copy_all=True)
            if unlogged := stream.file.size - spool.offset:
                self._log("warning", "output.dropped", **spool.labels, bytes=unlogged)
            self._log_final(spool.final_event)
            self._remove(stream)

    def sweep(self, wanted: Container[str], adopt: bool) -> None:
        """Adopt or remove the output that dead supervisors left, except of the `wanted` runs."""
        followed = {spool.name for spool in self._streams}
        for name in self._folders.names() - followed:
            if name.partition(".")[0] in wanted:
                continue
            if spool := self._folders.abandoned_spool(name):
                if adopt:
                    spool.closed = True
                    self.follow(spool)
            elif self._folders.is_stale(name):
                self._folders.remove(name)

    def _closed_spools(self) -> list[Spool]:
        return [spool for spool in self._streams if spool.closed]

    def _add(self, spool: Spool, source: Pipe | PlainFile, file: SpoolFile) -> Stream:
        stream = Stream(spool, source, file, self._folders.progress_file(spool.name), self._log)
        self._streams[spool] = stream
        if isinstance(source, Pipe):
            self._by_pipe[source] = stream
        return stream

    def _resume(self, spool: Spool) -> Stream:
        fifo, handed_over = self._folders.fifo(spool.name), self._handed_over.pop(spool.name, None)
        if not handed_over and (saved := load_progress(self._folders.progress_file(spool.name))):
            spool.go_on_from(saved)
        pipe, memory = handed_over or Descriptors()
        file = SpoolFile(spool.path, memory)
        source: Pipe | PlainFile
        try:
            source = Pipe(pipe, fifo, file) if pipe >= 0 else Pipe.open(fifo, file)
        except OSError:
            (source := PlainFile(spool, file)).adopt()
        source.drain()  # The selector does not report an end that came before the pipe was opened.
        stream = self._add(spool, source, file)
        stream.save()
        if spool.closed:
            self._wait_for_end(stream)
        self._pass_on_soon(stream)
        return stream

    def _wait_for_end(self, stream: Stream) -> bool:
        """Start the wait for the stream's end, once. False if it has ended or the wait is over."""
        stream.source.drain()
        stream.wait_until = stream.wait_until or time.monotonic() + _WAIT_FOR_END
        if stream.source.ended or time.monotonic() >= stream.wait_until:
            return False
        self._timers.at(stream.wait_until, stream, partial(self._pass_on_soon, stream))
        return True

    def _on_output(self, pipes: list[Pipe]) -> None:
        for pipe in pipes:
            if stream := self._by_pipe.get(pipe):
                self._pass_on_soon(stream)

    def _poll(self) -> None:
        if plain := [s for s in self._streams.values() if isinstance(s.source, PlainFile)]:
            for stream in plain:
                if stream.source.drain() or stream.source.ended:
                    self._pass_on_soon(stream)
            self._timers.after(_POLL_EVERY * max(1, len(plain) / 100), self._poll, self._poll)

    def _pass_on_soon(self, stream: Stream) -> None:
        self._pending[stream] = None
        if self._pass_on_some not in self._timers:
            self._timers.after(0, self._pass_on_some, self._pass_on_some)

    def _pass_on_some(self) -> None:
        stop = time.monotonic() + _SECONDS_PER_TURN
        while self._pending and time.monotonic() < stop:
            del self._pending[stream := next(iter(self._pending))]
            if stream.spool in self._streams:
                self._pass_on(stream)
        if self._pending:
            self._timers.after(0, self._pass_on_some, self._pass_on_some)

    def _pass_on(self, stream: Stream, copy_all: bool = False) -> None:
        spool, ended = stream.spool, stream.source.ended
        waited = ended or 0 < stream.wait_until <= time.monotonic()
        closing = spool.closed and waited and not stream.finished
        progress = stream.pass_on(closing or (spool.closed and ended), copy_all)
        if isinstance(stream.source, Pipe):
            self._drain.update(stream.source)
        if progress == "more":
            self._pass_on_soon(stream)
        elif progress == "log is full":
            again = partial(self._pass_on_soon, stream)
            self._timers.after(_LOG_IS_FULL_PAUSE, (stream, "log"), again)
        elif spool.closed and waited:
            if closing:
                self._log_final(spool.final_event)
                spool.final_event, stream.finished = None, True
                stream.save()
            if ended and (stream, "remove") not in self._timers:
                self._timers.after(_REMOVE_AFTER, (stream, "remove"), partial(self._remove, stream))
        if waited and (then := stream.on_end):
            stream.on_end = None
            then()

    def _log_final(self, final_event: FinalEvent | None) -> None:
        if final_event:
            self._log(final_event.level, final_event.event, **final_event.fields)

    def _remove(self, stream: Stream) -> None:
        del self._streams[stream.spool]
        self._folders.remove(stream.spool.name, stream.spool.path)
        if isinstance(stream.source, Pipe):
            del self._by_pipe[stream.source]
            self._large_pipes.discard(stream.source)
            self._drain.close(stream.source)
        else:
            stream.source.close()
        stream.file.close()
