"""A thread that watches the store for flags and requests, and wakes the loop only for news."""

import threading
import time
from dataclasses import dataclass
from functools import partial

from tickd.model.control import Flags, Request
from tickd.model.errors import StoreRefused
from tickd.stores.urls import import_driver, open_store
from tickd.supervisor.control.flags import FlagHandler
from tickd.supervisor.control.requests import RequestHandler
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.inbox import Inbox, start_thread
from tickd.supervisor.runtime.store_client import StoreClient

# Writers send a wake-up. The poll only ensures that news arrives within two seconds without one.
_POLL_EVERY = 1.9
_FIRST_PAUSE = 0.25


@dataclass(eq=False)
class StorePoller:
    _id: str
    _active: ActiveConfig
    _inbox: Inbox
    _stores: StoreClient
    _flags: FlagHandler
    _requests: RequestHandler

    def __post_init__(self) -> None:
        self._first_error: Exception | None = None
        self._has_tried = threading.Event()
        # The driver is imported here, so that this does not use up the wait for the first poll.
        self._store = open_store(*self._stores.main)
        import_driver(self._stores.main.url)
        start_thread(self._poll_forever, "poller")

    def wait_for_first_poll(self, timeout: float) -> None:
        """Raises `StoreRefused`, if that was the answer."""
        self._has_tried.wait(timeout)
        if isinstance(self._first_error, StoreRefused):
            raise self._first_error

    def _poll_forever(self) -> None:
        note_health = partial(self._stores.note_health, self._stores.main)
        known, pause = None, 0.0
        while True:
            try:
                stamps, requests = self._store.control.poll(self._id)
                if pause:
                    pause = 0.0
                    self._inbox.post(partial(note_health, None))
                if stamps != known or requests:
                    known = stamps
                    self._inbox.post(partial(self._on_news, Flags.of(stamps), requests))
                # This is done here, since the other connection may be waiting for those locks.
                self._store.unblock(self._active.settings.lease)
                self._has_tried.set()
                self._store.control.wait(self._id, _POLL_EVERY)
            except Exception as error:
                if not self._has_tried.is_set():
                    self._first_error = error
                pause = min(max(2 * pause, _FIRST_PAUSE), _POLL_EVERY)
                self._inbox.post(partial(note_health, error))
                self._has_tried.set()
                time.sleep(pause)

    def _on_news(self, flags: Flags, requests: list[Request]) -> None:
        self._flags.apply(flags)
        for request in requests:
            self._requests.handle(request)
        if requests:
            self._stores.ask(lambda store: store.control.acknowledge(self._id, requests))
