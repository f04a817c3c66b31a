"""A thread for each place that has had a plain job."""

import queue
import threading
from collections.abc import Callable

from tickd.model.errors import JobTimeout
from tickd.worker import greenlets
from tickd.worker.concurrent.call import Call
from tickd.worker.exceptions import exit_on_bug


class JobThreads:
    """A job's listeners run where it ran, since they may share thread-local state with it.

    Not `ThreadPoolExecutor`, under which a child that a job forks exits with an error.
    """

    def __init__(self) -> None:
        self.are_green = greenlets.threads_are_green()
        self._inboxes: dict[int, queue.SimpleQueue[Callable[[], object]]] = {}
        self._raising = threading.Lock()

    def submit(self, place: int, work: Callable[[], object]) -> None:
        """Raises RuntimeError if the system has no thread to give."""
        if place not in self._inboxes:
            inbox: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
            threading.Thread(target=_serve, args=[inbox], name=f"job-{place}", daemon=True).start()
            self._inboxes[place] = inbox
        self._inboxes[place].put(work)

    def call(self, call: Call, work: Callable[[], object]) -> BaseException | None:
        """In the thread. Returns what the work raised, even a timeout that came as it ended."""
        try:
            try:
                if self.are_green:
                    call.greenlet = greenlets.current()
                call.thread = threading.get_ident()
                work()
            finally:
                self._leave(call)
        except BaseException as error:
            return error
        return None

    def raise_timeout(self, call: Call) -> None:
        """The thread gets it once it runs Python code again."""
        if call.greenlet and call.greenlet is not greenlets.current():
            return greenlets.raise_in(call.greenlet, JobTimeout(), lambda: bool(call.thread))
        import ctypes

        with self._raising:
            if call.thread:
                set_exception = ctypes.pythonapi.PyThreadState_SetAsyncExc
                set_exception(ctypes.c_ulong(call.thread), ctypes.py_object(JobTimeout))

    def _leave(self, call: Call) -> None:
        with self._raising:
            call.thread = 0
        _take_pending_exception()


def _take_pending_exception() -> None:
    """Empty on purpose: Python raises a pending exception whenever it enters a function."""


def _serve(inbox: "queue.SimpleQueue[Callable[[], object]]") -> None:
    while True:
        with exit_on_bug():
            inbox.get()()
