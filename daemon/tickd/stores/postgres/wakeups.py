"""Sleeping until there is news: by LISTEN, or for a short while where that cannot be relied on.

A wait never raises: the caller's next query shows whether anything is wrong. The wait that begins
to listen returns at once, since news may have come since the caller's last query.
"""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

from tickd.model.errors import StoreError
from tickd.stores.postgres.client import Client

_POLL_EVERY = 0.5
_FIRST_PAUSE = 0.005
# Every watcher queries, but one goes first: all at once would slow down the one that gets the job.
_HEAD_START = 0.002


class QueueWakeups:
    """A worker watches only while it has room for a job; see sql/1/02-wakeups.sql.

    A listener that does not read would keep the server from emptying its notification queue.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._connection: object = None
        self._queues: Sequence[str] = ()
        self.is_first = False
        """Whether the last wait ended with this worker's turn to look first."""
        self._names: set[bytes] = set()
        self._pause = self._watch_again_at = 0.0

    @property
    def are_watched(self) -> bool:
        return bool(self._queues) and self._connection is self._client.connection

    def wait(self, queues: Sequence[str], timeout: float, interrupt: int) -> None:
        self.is_first = False
        if not _can_listen(self._client):
            self._client.wait_for_notification(min(timeout, _POLL_EVERY), interrupt)
        elif not self.are_watched or queues != self._queues:
            self._pause = 0.0
            self._watch(queues)
        else:
            timeout = min(timeout, max(self._watch_again_at - time.monotonic(), 0))
            heard = self._client.wait_for_notification(timeout, interrupt)
            self.is_first = not heard.isdisjoint(self._names)
            if heard and not self.is_first:
                time.sleep(_HEAD_START)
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
            answer = self._client.value("SELECT tickd.watch($1)", list(queues), often=True)
        except StoreError:
            answer = "partly"
        told, *names = answer.split()
        self._names = {name.encode() for name in names}
        self._connection, self._queues = self._client.connection, queues
        pauses = {"soon": min(2 * self._pause or _FIRST_PAUSE, _POLL_EVERY), "partly": _POLL_EVERY}
        self._pause = pauses.get(told, 0.0)
        self._watch_again_at = time.monotonic() + (self._pause or math.inf)


class SupervisorWakeups:
    """All supervisors share one channel, since their news is rare."""

    NOTIFY = "SELECT FROM pg_notify('tickd.news', '')"

    def __init__(self, client: Client) -> None:
        self._client = client
        self._connection: object = None

    def wait(self, timeout: float) -> None:
        if not _can_listen(self._client):
            self._client.wait_for_notification(min(timeout, _POLL_EVERY))
        elif self._connection is self._client.connection:
            self._client.wait_for_notification(timeout)
        else:
            try:
                self._client.run('LISTEN "tickd.news"')
                self._connection = self._client.connection
            except StoreError:  # A standby refuses it, for one.
                self._client.wait_for_notification(min(timeout, _POLL_EVERY))


def _can_listen(client: Client) -> bool:
    return bool((connection := client.connection) and connection.is_direct)
