"""A worker's calls to the store that may fail without stopping it, since it makes them again."""

from collections.abc import Iterator
from contextlib import contextmanager

from tickd.model.errors import StoreError
from tickd.worker.log import WorkerLog


class SideCalls:
    def __init__(self, log: WorkerLog) -> None:
        self._log = log
        self._failing: set[str] = set()

    @contextmanager
    def trying(self, to: str) -> Iterator[None]:
        """Log a `StoreError` in place of raising it: once, until such a call has worked again."""
        try:
            yield
        except StoreError as error:
            if to not in self._failing:
                self._log("warning", "store.call_failed", {"to": to, "error": str(error)})
            self._failing.add(to)
        else:
            self._failing.discard(to)
