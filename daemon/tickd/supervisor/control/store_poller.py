"""A thread that watches the store for flags and requests, and wakes the loop only for news."""

import threading
import time
from collections.abc import Callable
from functools import partial

from tickd.model.control import Flags, Request
from tickd.model.errors import StoreError
from tickd.stores.urls import open_store
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.runtime.inbox import start_thread

# Writers send a wake-up, so the poll only has to keep the promise of two seconds if that fails.
_POLL_EVERY = 1.9
_FIRST_PAUSE = 0.25


class StorePoller:
    def __init__(
        self, context: Context, supervisor: str, on_news: Callable[[Flags, list[Request]], None]
    ) -> None:
        self.first_error: StoreError | None = None
        self._context = context
        self._supervisor = supervisor
        self._on_news = on_news
        self._has_tried = threading.Event()
        # Here, so that importing its driver does not use up the wait for the first look.
        self._store = open_store(*context.stores.main)
        start_thread(self._watch, "watcher")

    def wait_for_first_look(self, timeout: float) -> None:
        self._has_tried.wait(timeout)

    def _watch(self) -> None:
        inbox, stores = self._context.inbox, self._context.stores
        store, known, pause = self._store, None, 0.0
        while True:
            try:
                stamps, requests = store.control.poll(self._supervisor)
                if pause:
                    pause = 0.0
                    inbox.post(partial(stores.note_health, stores.main, None))
                if stamps != known or requests:
                    known = stamps
                    inbox.post(partial(self._on_news, Flags.of(stamps), requests))
                self._has_tried.set()
                store.control.wait(self._supervisor, _POLL_EVERY)
            except Exception as error:
                if isinstance(error, StoreError) and not self._has_tried.is_set():
                    self.first_error = error
                pause = min(max(2 * pause, _FIRST_PAUSE), _POLL_EVERY)
                inbox.post(partial(stores.note_health, stores.main, error))
                self._has_tried.set()
                time.sleep(pause)
