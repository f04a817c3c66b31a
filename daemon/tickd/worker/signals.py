"""The signals that a worker keeps for itself, and gives back in a process that a job forks."""

import os
import signal
import threading
from collections.abc import Callable

from tickd.app.current_loop import current_loop, forget_current_loop
from tickd.ipc.worker import WAKE
from tickd.worker.sleeper import Sleeper
from tickd.worker.stop_conditions import StopConditions

_STOPS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP)
CONTROL_SIGNALS = (*_STOPS, signal.SIGUSR2, signal.SIGCONT, WAKE)


class Signals:
    def __init__(self, sleeper: Sleeper, stop: StopConditions) -> None:
        self.paused = False
        self.on_alarm: Callable[[], None] = lambda: None
        self._sleeper = sleeper
        self._stop = stop
        self._handlers = dict.fromkeys(CONTROL_SIGNALS, self._on_control_signal) | {
            signal.SIGALRM: lambda *_: self.on_alarm()
        }
        self._forking = threading.local()
        os.register_at_fork(
            before=self._block, after_in_parent=self._unblock, after_in_child=self._give_back
        )

    def take(self) -> None:
        """Other signals stay the app's, also those that it handles on its event loop."""
        if loop := current_loop():
            for number in self._handlers:
                loop.remove_signal_handler(number)
        apps = signal.set_wakeup_fd(self._sleeper.write_fd, warn_on_full_buffer=False)
        if loop and apps >= 0:
            signal.set_wakeup_fd(apps, warn_on_full_buffer=False)
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        for number in CONTROL_SIGNALS:
            signal.siginterrupt(number, False)  # C code in a job may not expect EINTR.

    def _on_control_signal(self, number: int, _: object) -> None:
        if number in (signal.SIGUSR2, signal.SIGCONT):
            self.paused = number == signal.SIGUSR2
        elif number != WAKE:
            self._stop.request("signal")
        self._sleeper.wake()  # An app's event loop may have taken the wake-up descriptor.

    def _block(self) -> None:
        """Otherwise an early SIGTERM to the child, as from `terminate()`, would run our handler."""
        self._forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, CONTROL_SIGNALS)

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
