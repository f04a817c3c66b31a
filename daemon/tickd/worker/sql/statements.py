"""Which job each connection works for, and cancelling a job's statements on the server."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from tickd.app.current import running
from tickd.model.errors import describe
from tickd.worker import greenlets

_ACTIVE = 1  # libpq's transaction status while a statement runs.
_CANCEL_WITHIN = 2.0
_LOOK_EVERY = 0.005


class Statements:
    """For the connections of psycopg 2 and 3 that block. Async drivers cancel by themselves."""

    def __init__(self) -> None:
        self.on_failure: Callable[[dict[str, object]], None] = lambda _: None
        self._latest: WeakKeyDictionary[Any, tuple[str, float]] = WeakKeyDictionary()
        """The id of the job that began each connection's last statement, and when it did."""
        self._cancelling: dict[object, tuple[str, float]] = {}
        """The job of each request that is on its way, and how long to wait for it."""

    def note_start(self, connection: Any) -> None:
        job = running.get(None)
        self._latest[connection] = (job.id if job else "", time.monotonic())

    def cancel(self, job_id: str, older_than: float = 0.0) -> bool:
        """It never blocks. Says whether the job had a statement that has run for so long."""
        now, found = time.monotonic(), False
        for reference in self._latest.keyrefs():  # Other threads may add to the dictionary.
            if (connection := reference()) is None or connection.closed:
                continue
            owner, began = self._latest.get(connection, ("", 0.0))
            is_due = owner == job_id and began <= now - older_than
            if is_due and connection.info.transaction_status == _ACTIVE:
                found = True
                self._latest.pop(connection, None)  # A second request might hit the next statement.
                self._cancelling[request := object()] = (job_id, now + _CANCEL_WITHIN)
                try:
                    greenlets.start_thread(partial(self._send, request, connection, job_id))
                except RuntimeError:  # The system has no thread to give.
                    self._send(request, connection, job_id)
        return found

    def end(self, job_id: str) -> None:
        """Cancel the job's statements, and wait until the server has heard of it."""
        self.cancel(job_id)
        while self._is_cancelling(job_id):
            greenlets.sleep(_LOOK_EVERY)

    async def aend(self, job_id: str) -> None:
        import asyncio

        self.cancel(job_id)
        while self._is_cancelling(job_id):
            await asyncio.sleep(_LOOK_EVERY)

    def _is_cancelling(self, job_id: str) -> bool:
        requests = list(self._cancelling.values())
        return any(owner == job_id and time.monotonic() < until for owner, until in requests)

    def _send(self, request: object, connection: Any, job_id: str) -> None:
        try:
            if hasattr(connection, "cancel_safe"):  # It lets other threads run meanwhile.
                connection.cancel_safe(timeout=_CANCEL_WITHIN)
            else:
                connection.cancel()
        except Exception as error:
            self.on_failure({"id": job_id, "error": describe(error)})
        finally:
            del self._cancelling[request]


statements = Statements()
