"""Sleeping until a list has an item; or, where the server will not block, for a short while."""

import select
import time
from collections.abc import Sequence

from tickd.model.errors import StoreError
from tickd.stores.redis.client import Client

POLL_EVERY = 0.5
_LONGEST_POLLING = 10.0


class Wakeups:
    """A wait never raises: the caller's next query shows whether anything is wrong.

    An ACL or a proxy may refuse BLPOP alone, and a server that takes no writes refuses it too.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._polling = self._polls_until = 0.0

    def wait(self, names: Sequence[str], timeout: float, interrupt: int = -1) -> None:
        if time.monotonic() < self._polls_until:
            poller = select.poll()
            if interrupt >= 0:
                poller.register(interrupt, select.POLLIN)
            poller.poll(min(timeout, POLL_EVERY) * 1000)
            return
        try:
            self._client.pop([self._client.prefix + name for name in names], timeout, interrupt)
            self._polling = 0.0
        except StoreError:
            self._polling = min(max(2 * self._polling, POLL_EVERY), _LONGEST_POLLING)
            self._polls_until = time.monotonic() + self._polling
