"""The process as the app set it up, which is how each job should find it.

This runs for every job, so it restores without checking wherever a check would cost as much.
"""

import _signal  # type: ignore[import-not-found]  # `signal` adds microseconds to make enums.
import contextvars
import fcntl
import os
import sys
from contextlib import suppress
from decimal import Context as DecimalContext
from typing import Any

from tickd.worker.signals import CONTROL_SIGNALS

_SIGNALS = tuple(range(1, 32))
_TIMERS = {
    _signal.SIGALRM: _signal.ITIMER_REAL,
    _signal.SIGVTALRM: _signal.ITIMER_VIRTUAL,
    _signal.SIGPROF: _signal.ITIMER_PROF,
}
_MOST_WRAPPERS = 100


class Baseline:
    """`lost` turns true once something cannot be put back. The worker must then be replaced."""

    def __init__(self) -> None:
        self.lost = False
        self._pid = os.getpid()
        self._handlers = list(map(_signal.getsignal, _SIGNALS))
        self._mask = tuple(_signal.pthread_sigmask(_signal.SIG_BLOCK, ()))
        self.note_wakeup_fd()
        self._folder = os.open(".", getattr(os, "O_PATH", os.O_RDONLY))
        self._umask = os.umask(0o077)
        os.umask(self._umask)
        self._streams = (sys.stdin, sys.stdout, sys.stderr)
        self._open_streams = [each for each in self._streams if not getattr(each, "closed", True)]
        self._wrappers: list[object] = []
        self._descriptors: list[tuple[int, int]] = []
        for fd in (0, 1, 2):
            with suppress(OSError):  # The app has closed it.
                self._descriptors.append((fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, 3), fd))
        self._context = contextvars.copy_context()
        self._decimal = [
            pair for pair in self._context.items() if isinstance(pair[1], DecimalContext)
        ]
        self.restore_signals()

    def new_context(self) -> contextvars.Context:
        context = self._context.copy()
        for variable, settings in self._decimal:  # These are changed in place.
            context.run(variable.set, settings.copy())
        return context

    def note_wakeup_fd(self) -> None:
        """Called again once the event loop runs, since uvloop sets a descriptor of its own."""
        self._wakeup = _signal.set_wakeup_fd(-1)
        _signal.set_wakeup_fd(self._wakeup, warn_on_full_buffer=False)

    def exit_if_forked(self, raised: BaseException | None) -> None:
        """Exit if this is a child that a job forked, and that has returned from the job."""
        if os.getpid() != self._pid:
            os._exit(int(raised is not None and getattr(raised, "code", 1) not in (0, None)))

    def restore_signals(self) -> None:
        if list(map(_signal.getsignal, _SIGNALS)) != self._handlers:
            self._restore_handlers()
        try:
            _signal.set_wakeup_fd(self._wakeup, warn_on_full_buffer=False)
        except (OSError, ValueError):  # It was closed.
            self.lost = True
        _signal.pthread_sigmask(_signal.SIG_SETMASK, self._mask)

    def restore_files(self) -> None:
        try:
            if (sys.stdin, sys.stdout, sys.stderr) != self._streams:
                self._restore_streams()
            for copy, fd in self._descriptors:
                os.dup2(copy, fd)
            os.set_blocking(1, True)  # ssh and node change it for all who share the pipe.
            os.fchdir(self._folder)
            os.umask(self._umask)
            for stream in self._open_streams:
                if stream.closed:  # A new one would not do: logging's handlers hold this one.
                    self.lost = True
        except (OSError, ValueError):
            self.lost = True

    def _restore_handlers(self) -> None:
        for number, handler in zip(_SIGNALS, self._handlers, strict=True):
            if (left := _signal.getsignal(number)) == handler or handler is None:
                continue
            if number in _TIMERS:
                _signal.setitimer(_TIMERS[number], 0)
            _signal.signal(number, handler)
            if number in CONTROL_SIGNALS:
                _signal.siginterrupt(number, False)
            # An event loop would still call the job's callback, and reset our handler at its close.
            if str(getattr(left, "__module__", "")).startswith(("asyncio.", "uvloop.")):
                self.lost = True

    def _restore_streams(self) -> None:
        left: tuple[Any, ...] = (sys.stdin, sys.stdout, sys.stderr)
        sys.stdin, sys.stdout, sys.stderr = self._streams
        for stream in left:
            if stream not in self._streams:
                with suppress(Exception):
                    stream.flush()
                    if stream.fileno() <= 2:  # If it were freed, it would close what it wraps.
                        self._wrappers.append(stream)
        if len(self._wrappers) >= _MOST_WRAPPERS:
            self.lost = True
