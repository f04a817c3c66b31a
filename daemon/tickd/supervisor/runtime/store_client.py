"""The loop's way to the stores. Each has its own queue, so a silent one holds up no other."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

from tickd.model.control import UNAVAILABLE
from tickd.model.errors import StoreError, describe
from tickd.model.mutex import Mutex
from tickd.model.text import redact
from tickd.stores.contract import KeyInDoubt, Store, StoreDeclined, try_write
from tickd.stores.urls import open_store
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.thread_pool import ThreadPool

T = TypeVar("T")

_MAX_BACKLOG = 50_000
_FAIL_FAST_FOR = 0.25
_DECLINED_BEFORE_FAILING_FAST = 10
# Longer than any pause before a failed step is tried again.
_RECOVERED_AFTER = 2.0


class StoreAddress(NamedTuple):
    url: str
    namespace: str


class StoreClient:
    """`mutex` is the user's own, or the address of the store whose locks are used."""

    def __init__(
        self,
        main: StoreAddress,
        mutex: Mutex | StoreAddress,
        threads: ThreadPool,
        problems: Problems,
    ) -> None:
        self.main = main
        self._mutex = mutex
        self._threads = threads
        self._problems = problems
        self._open: dict[StoreAddress, Store] = {}
        self._failing_fast: dict[StoreAddress, tuple[float, str]] = {}
        self._declined: dict[StoreAddress, int] = {}
        self._failed_at: dict[StoreAddress, float] = {}
        self._confirming: set[StoreAddress] = set()
        self._asked = 0

    @property
    def busy(self) -> bool:
        return bool(self._asked)

    def address_of(self, url: str) -> StoreAddress:
        """For the `store` of a pool or a job, which is empty for the main one."""
        return StoreAddress(url or self.main.url, self.main.namespace)

    def ask(
        self,
        question: Callable[[Store], T],
        then: Callable[[T | Exception], None] = lambda answer: None,
        address: StoreAddress | None = None,
    ) -> None:
        target = address or self.main
        self._submit(target, lambda: question(self._store(target)), then)

    def ask_mutex(
        self,
        question: Callable[[Mutex], T],
        then: Callable[[T | Exception], None] = lambda answer: None,
    ) -> None:
        if isinstance(mutex := self._mutex, StoreAddress):
            self.ask(lambda store: question(store.mutex), then, mutex)
        else:
            self._submit(StoreAddress(type(mutex).__name__, ""), partial(question, mutex), then)

    def note_health(self, address: StoreAddress, error: Exception | None) -> None:
        """One success does not end an outage, since a store may fail only some calls."""
        subject = _subject(address)
        if error is None:
            if subject in self._problems and address not in self._confirming:
                self._confirm_recovery(address)
            return
        self._failed_at[address] = time.monotonic()
        message = f"{UNAVAILABLE}: {_cause(address, error)}"
        if subject in self._problems:
            self._problems.show(subject, message)
        else:
            self._problems.report(subject, "store.unavailable", message, store=redact(address.url))

    def forget(self, address: StoreAddress) -> None:
        """For a store that is no longer used: its outage is no problem."""
        self._problems.clear(_subject(address))

    def _confirm_recovery(self, address: StoreAddress) -> None:
        """The outage is over if nothing fails for a while, and the store then takes a write."""
        failed_at = self._failed_at.get(address, 0.0)

        def write() -> None:
            if "://" in address.url:  # Else it is the user's mutex.
                try_write(self._store(address))

        def written(error: Exception | None) -> None:
            self._confirming.remove(address)
            if error is None and self._failed_at.get(address, 0.0) == failed_at:
                self._problems.clear(
                    _subject(address), "store.recovered", store=redact(address.url)
                )
            elif _subject(address) in self._problems:
                self.note_health(address, error)

        self._confirming.add(address)
        self._threads.submit(
            (address, "quiet"),
            partial(time.sleep, max(0.0, failed_at + _RECOVERED_AFTER - time.monotonic())),
            lambda _: self._threads.submit(address, write, written),
        )

    def _submit(
        self, address: StoreAddress, work: Callable[[], T], then: Callable[[T | Exception], None]
    ) -> None:
        def answered(answer: T | Exception) -> None:
            self._asked -= 1
            if not isinstance(answer, KeyInDoubt):
                self.note_health(address, answer if isinstance(answer, Exception) else None)
            then(answer)

        self._asked += 1
        if self._threads.backlog(address) < _MAX_BACKLOG:
            self._threads.submit(
                address, partial(self._unless_failing_fast, address, work), answered
            )
        else:
            self._threads.submit(self, lambda: StoreError("it does not answer"), answered)

    def _unless_failing_fast(self, address: StoreAddress, work: Callable[[], T]) -> T:
        """After a failure, what has queued up fails at once rather than time out one by one."""
        until, cause = self._failing_fast.get(address, (0.0, ""))
        if time.monotonic() < until:
            raise StoreError(cause)
        declined = self._declined.pop(address, 0)
        try:
            return work()
        except KeyInDoubt:
            raise
        except Exception as failure:
            # A full store declines each heartbeat, and that must not fail the lease renewals.
            self._declined[address] = declined + 1
            if declined >= _DECLINED_BEFORE_FAILING_FAST or not isinstance(failure, StoreDeclined):
                # Keep only the text. The exception would hold this frame and all earlier failures.
                self._failing_fast[address] = (
                    time.monotonic() + _FAIL_FAST_FOR,
                    _cause(address, failure),
                )
            raise

    def _store(self, address: StoreAddress) -> Store:
        if address not in self._open:
            self._open[address] = open_store(*address)
        return self._open[address]


def _subject(address: StoreAddress) -> str:
    return f"store {redact(address.url)}"


def _cause(address: StoreAddress, error: Exception) -> str:
    if isinstance(error, StoreError):
        return str(error)
    return f"{redact(address.url)}: {describe(error)}"
