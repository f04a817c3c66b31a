"""The signals that a worker keeps for itself, and gives back in a process that a job forks."""

import os
import signal
import threading
from collections.abc import Callable

from tickd.app.current_loop import current_loop, forget_current_loop
from tickd.ipc.worker import WAKE

Handler = Callable[[int, object], None]

_STOPS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP)
ORDERS = (*_STOPS, signal.SIGUSR2, signal.SIGCONT, WAKE)


class Signals:
    """`on_order` gets the signals in `ORDERS`, and `wakeup` is a pipe's writing end."""

    def __init__(self, on_order: Handler, on_alarm: Handler, wakeup: int) -> None:
        self._handlers = dict.fromkeys(ORDERS, on_order) | {signal.SIGALRM: on_alarm}
        self._wakeup = wakeup
        self._forking = threading.local()
        os.set_blocking(wakeup, False)
        os.register_at_fork(
            before=self._block, after_in_parent=self._unblock, after_in_child=self._give_back
        )

    def take(self) -> None:
        """Other signals stay the app's, also those that it handles on its event loop."""
        if loop := current_loop():
            for number in self._handlers:
                loop.remove_signal_handler(number)
        apps = signal.set_wakeup_fd(self._wakeup, warn_on_full_buffer=False)
        if loop and apps >= 0:
            signal.set_wakeup_fd(apps, warn_on_full_buffer=False)
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        for number in ORDERS:
            signal.siginterrupt(number, False)  # C code in a job may not expect EINTR.

    def _block(self) -> None:
        """Or a SIGTERM to the new child, as from `terminate()`, could still meet our handler."""
        self._forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, ORDERS)

    def _unblock(self) -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, self._forking.mask)

    def _give_back(self) -> None:
        signal.set_wakeup_fd(-1)
        for number, ours in self._handlers.items():
            if signal.getsignal(number) is ours:
                is_interrupt = number == signal.SIGINT
                signal.signal(
                    number, signal.default_int_handler if is_interrupt else signal.SIG_DFL
                )
        forget_current_loop()  # Two processes cannot share one. Python 3.12 does this itself.
        self._unblock()
