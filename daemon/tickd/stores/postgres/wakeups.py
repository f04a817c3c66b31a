"""Sleeping until there is news: by LISTEN, or for a short while where that cannot be relied on.

A wait never fails: the caller asks next, and that says whether anything is wrong. Whoever has just
begun to listen returns at once, since it has not heard what came after its last look.
"""

import time
from collections.abc import Sequence
from contextlib import suppress

from tickd.model.errors import StoreError
from tickd.stores.postgres.client import Client

POLL_EVERY = 0.5
_FIRST_PAUSE = 0.005


class QueueWakeups:
    """A worker watches only while it has room for a job; see sql/1/2-wakeups.sql.

    One that did not read would hold back the server's queue of notifications.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._connection: object = None
        self._queues: Sequence[str] = ()
        self._pause = self._watch_again_at = 0.0

    @property
    def are_watched(self) -> bool:
        return bool(self._queues) and self._connection is self._client.connection

    def wait(self, queues: Sequence[str], timeout: float, interrupt: int) -> None:
        if not _can_listen(self._client):
            return self._client.wait_for_notification(min(timeout, POLL_EVERY), interrupt)
        if not self.are_watched or queues != self._queues:
            self._pause = 0.0
            return self._watch(queues)
        if not self._pause:
            return self._client.wait_for_notification(timeout, interrupt)
        left = max(self._watch_again_at - time.monotonic(), 0)
        self._client.wait_for_notification(min(timeout, left), interrupt)
        if time.monotonic() >= self._watch_again_at:
            self._watch(queues)

    def note_unwatched(self) -> None:
        self._queues = ()

    def unwatch(self) -> None:
        if self.are_watched:
            with suppress(StoreError):
                self._client.run("SELECT FROM tickd.unwatch()")
        self.note_unwatched()

    def _watch(self, queues: Sequence[str]) -> None:
        try:
            told = self._client.value("SELECT tickd.watch($1)", list(queues), often=True)
        except StoreError:
            told = "partly"
        self._connection, self._queues = self._client.connection, queues
        pauses = {"soon": min(2 * self._pause or _FIRST_PAUSE, POLL_EVERY), "partly": POLL_EVERY}
        self._pause = pauses.get(told, 0.0)
        self._watch_again_at = time.monotonic() + self._pause


class SupervisorWakeups:
    """All supervisors share one channel, since their news is rare."""

    NOTIFY = "SELECT FROM pg_notify('tickd.news', '')"

    def __init__(self, client: Client) -> None:
        self._client = client
        self._connection: object = None

    def wait(self, timeout: float) -> None:
        if not _can_listen(self._client):
            self._client.wait_for_notification(min(timeout, POLL_EVERY))
        elif self._connection is self._client.connection:
            self._client.wait_for_notification(timeout)
        else:
            with suppress(StoreError):
                self._client.run('LISTEN "tickd.news"')
            self._connection = self._client.connection


def _can_listen(client: Client) -> bool:
    return bool((connection := client.connection) and connection.is_direct)
