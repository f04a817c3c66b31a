"""Work that can block, done off the loop. Its answer comes back as an event."""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

from tickd.supervisor.runtime.inbox import Inbox, start_thread

T = TypeVar("T")

_Errand = tuple[Callable[[], Any], Callable[[Any], None]]


class Lanes:
    """Work in one lane is done in order; a lane that hangs holds up no other."""

    def __init__(self, inbox: Inbox, max_threads: int = 64) -> None:
        self._inbox = inbox
        self._max_threads = max_threads
        self._lock = threading.Lock()
        self._lanes: dict[Hashable, deque[_Errand]] = {}
        self._unserved: deque[Hashable] = deque()
        self._threads = 0

    def backlog(self, lane: Hashable) -> int:
        return len(self._lanes.get(lane, ()))

    def submit(
        self, lane: Hashable, work: Callable[[], T], then: Callable[[T | Exception], None]
    ) -> None:
        with self._lock:
            if lane not in self._lanes:
                self._lanes[lane] = deque()
                self._unserved.append(lane)
            self._lanes[lane].append((work, then))
            if not self._unserved or self._threads >= min(len(self._lanes), self._max_threads):
                return
            self._threads += 1
        try:
            start_thread(self._serve, "lane")
        except RuntimeError:  # Out of threads. The next submission tries again.
            with self._lock:
                self._threads -= 1

    def _serve(self) -> None:
        while True:
            with self._lock:
                if not self._unserved:
                    self._threads -= 1
                    return
                lane = self._unserved.popleft()
                work, then = self._lanes[lane][0]
            try:
                answer = work()
            except Exception as error:
                answer = error
            with self._lock:
                self._lanes[lane].popleft()
                if self._lanes[lane]:
                    self._unserved.append(lane)
                else:
                    del self._lanes[lane]
            self._inbox.post(partial(then, answer))
