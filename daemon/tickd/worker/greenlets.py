"""Working in a process where the app uses gevent or eventlet.

They patch the standard library when the app is imported, so this module must be imported earlier.
"""

import _thread
import select
import signal
import sys
from _thread import start_new_thread
from collections.abc import Callable
from os import read, write
from time import sleep
from typing import Any

__all__ = [
    "current",
    "provide_poll",
    "raise_in",
    "raise_in_job",
    "read",
    "sleep",
    "start_like_the_app",
    "start_thread",
    "threads_are_green",
    "write",
]


def start_thread(target: Callable[[], object]) -> None:
    """A real daemon thread. It bypasses `threading`, so it can start before the app patches."""

    def run() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # They are the job's.
        target()

    start_new_thread(run, ())


def start_like_the_app(target: Callable[[], object]) -> None:
    """Start a greenlet if the app has patched threads, since its locks fail between real ones."""
    if threads_are_green():
        _thread.start_new_thread(target, ())
    else:
        start_thread(target)


def threads_are_green() -> bool:
    return _thread.start_new_thread is not start_new_thread


def current() -> Any:
    return sys.modules["greenlet"].getcurrent()


def raise_in(greenlet: Any, error: BaseException, is_running: Callable[[], bool]) -> None:
    """In a greenlet that waits. Only the hub may switch to it, or the caller would never resume."""

    def throw() -> None:
        if is_running():
            greenlet.throw(error)

    if "gevent" in sys.modules and isinstance(greenlet.parent, sys.modules["gevent.hub"].Hub):
        greenlet.parent.loop.run_callback_threadsafe(throw)
    else:
        sys.modules["eventlet.hubs"].get_hub().schedule_call_global(0, throw)


def raise_in_job(error: BaseException, is_running: Callable[[], bool]) -> None:
    """For a signal handler. It runs in whichever greenlet is active, and a job has the main one."""
    if "gevent" not in sys.modules and "eventlet" not in sys.modules:
        raise error
    main = current = sys.modules["greenlet"].getcurrent()
    while main.parent is not None:
        main = main.parent
    if "gevent" in sys.modules and isinstance(current, sys.modules["gevent.hub"].Hub):
        # This hub would print the error and go on.
        current.loop.run_callback_threadsafe(lambda: is_running() and main.throw(error))
    elif current is main or _is_eventlets_hub(current):  # eventlet's hub passes it on.
        raise error
    else:
        main.throw(error)


def _is_eventlets_hub(greenlet: object) -> bool:
    hubs = sys.modules.get("eventlet.hubs")
    return hubs is not None and hubs.get_hub().greenlet is greenlet


def provide_poll() -> None:
    """eventlet deletes `select.poll`. The original would stop the app's green threads."""
    if not hasattr(select, "poll"):
        vars(select)["poll"] = _PollBySelect


class _PollBySelect:
    def __init__(self) -> None:
        self._wanted: dict[int, int] = {}

    def register(self, file: Any, events: int = select.POLLIN | select.POLLOUT) -> None:
        self._wanted[_number(file)] = events

    modify = register

    def unregister(self, file: Any) -> None:
        del self._wanted[_number(file)]

    def poll(self, milliseconds: float | None = None) -> list[tuple[int, int]]:
        seconds = None if milliseconds is None or milliseconds < 0 else milliseconds / 1000
        to_read = [fd for fd, events in self._wanted.items() if events & select.POLLIN]
        to_write = [fd for fd, events in self._wanted.items() if events & select.POLLOUT]
        readable, writable, _ = select.select(to_read, to_write, [], seconds)
        return [
            (fd, select.POLLIN * (fd in readable) | select.POLLOUT * (fd in writable))
            for fd in {*readable, *writable}
        ]


def _number(file: Any) -> int:
    return file if isinstance(file, int) else int(file.fileno())
