"""Work that can block, done off the loop. Its answer comes back through the inbox."""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

from tickd.supervisor.runtime.inbox import Inbox, start_thread

T = TypeVar("T")

_Call = tuple[Callable[[], Any], Callable[[Any], None]]


class ThreadPool:
    """Calls with one key are made in order. One that hangs holds up no other key."""

    def __init__(self, inbox: Inbox, max_threads: int = 64) -> None:
        self._inbox = inbox
        self._max_threads = max_threads
        self._lock = threading.Lock()
        self._queues: dict[Hashable, deque[_Call]] = {}
        self._unserved: deque[Hashable] = deque()
        self._threads = 0

    def backlog(self, key: Hashable) -> int:
        return len(self._queues.get(key, ()))

    def submit(
        self, key: Hashable, work: Callable[[], T], then: Callable[[T | Exception], None]
    ) -> None:
        with self._lock:
            if key not in self._queues:
                self._queues[key] = deque()
                self._unserved.append(key)
            self._queues[key].append((work, then))
            if not self._unserved or self._threads >= min(len(self._queues), self._max_threads):
                return
            self._threads += 1
        try:
            start_thread(self._serve, "pool")
        except RuntimeError:  # Out of threads. The next submission tries again.
            with self._lock:
                self._threads -= 1

    def _serve(self) -> None:
        while True:
            with self._lock:
                if not self._unserved:
                    self._threads -= 1
                    return
                key = self._unserved.popleft()
                work, then = self._queues[key][0]
            try:
                answer = work()
            except Exception as error:
                answer = error
            with self._lock:
                self._queues[key].popleft()
                if self._queues[key]:
                    self._unserved.append(key)
                else:
                    del self._queues[key]
            self._inbox.post(partial(then, answer))
