"""The one place where the loop waits: for a signal, a thread's answer or a deadline."""

import os
import select
import signal
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from signal import Signals

Message = Signals | Callable[[], None]

QUITS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT)
_HANDLED = frozenset(
    {*QUITS, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2}
    | {signal.SIGCONT, signal.SIGALRM, signal.SIGCHLD}
)

# Python ignores these itself, and `subprocess` restores them for children.
_IGNORED_BY_PYTHON = (signal.SIGPIPE, signal.SIGXFSZ)


def hold_signals() -> None:
    """Keep signals pending until `Inbox.open`: while starting up, and across an exec."""
    signal.pthread_sigmask(signal.SIG_BLOCK, _HANDLED)


def start_thread(target: Callable[[], None], name: str) -> threading.Thread:
    """The thread blocks signals, since one that reached it just before an exec would be lost."""
    thread = threading.Thread(target=target, name=name, daemon=True)
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _HANDLED)
    try:
        thread.start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return thread


class Inbox:
    def __init__(self) -> None:
        self._reader, self._writer = os.pipe()
        os.set_blocking(self._reader, False)
        os.set_blocking(self._writer, False)
        self._posted: deque[Callable[[], None]] = deque()

    def open(self) -> None:
        """Start to take signals. A handler does nothing: Python writes its number to our pipe."""
        signal.set_wakeup_fd(self._writer, warn_on_full_buffer=False)
        for number in Signals:
            # An ignored signal would stay ignored in every child; a handled one is reset.
            inherited = signal.getsignal(number) == signal.SIG_IGN
            if number in _HANDLED or (inherited and number not in _IGNORED_BY_PYTHON):
                signal.signal(number, lambda *_: None)
        signal.pthread_sigmask(signal.SIG_SETMASK, ())

    def close(self) -> None:
        """Stop taking signals, and leave the unhandled ones pending for the next image."""
        signal.setitimer(signal.ITIMER_REAL, 0)
        hold_signals()
        for number in self._signals():
            os.kill(os.getpid(), number)

    def post(self, callback: Callable[[], None]) -> None:
        """Have the loop call this. For any thread."""
        self._posted.append(callback)
        with suppress(BlockingIOError):
            os.write(self._writer, b"\0")

    def wait(self, timeout: float) -> list[Message]:
        if not select.select([self._reader], [], [], max(0.0, timeout))[0]:
            return []
        messages: list[Message] = [*self._signals()]
        return messages + [self._posted.popleft() for _ in range(len(self._posted))]

    def _signals(self) -> list[Signals]:
        try:
            numbers = os.read(self._reader, 65536)
        except BlockingIOError:
            return []
        others = [Signals(number) for number in numbers if number and number != signal.SIGCHLD]
        return [signal.SIGCHLD, *others] if signal.SIGCHLD in numbers else others
