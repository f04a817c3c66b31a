"""Failed jobs counted by job and error, for a process that is asked again and again.

No store keeps such counts, and reading 100,000 failed jobs takes seconds. So each is read
once and remembered, and later only what has changed is read.
"""

import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from tickd.model.error_patterns import error_pattern
from tickd.model.errors import StoreError
from tickd.model.job import Failure
from tickd.model.payload import payload_or_blank
from tickd.operations.installation import Installation
from tickd.operations.selection import Selection
from tickd.stores.contract import Failures


class _Key(NamedTuple):
    job: str
    error: str
    queue: str


class Group(NamedTuple):
    job: str
    error: str
    """An `error_pattern`."""
    queues: list[str]
    size: int
    first_at: float
    last_at: float


class FailureGroups:
    def __init__(self, installation: Installation) -> None:
        self._installation = installation
        self._lock = threading.Lock()
        self._by_store: dict[str, _Copy] = {}

    def read(self, queue: str, seconds: float) -> tuple[list[Group], bool]:
        """The groups, largest first, and whether so many seconds were enough to count all jobs."""
        parts: dict[tuple[str, str], list[tuple[str, dict[str, float]]]] = {}
        with self._lock:
            is_whole = self._catch_up(seconds)
            for _, key, times in self._groups_of(Selection(queue)):
                parts.setdefault((key.job, key.error), []).append((key.queue, times))
            groups = [_joined(job, error, each) for (job, error), each in parts.items()]
        return sorted(groups, key=lambda group: (-group.size, -group.last_at)), is_whole

    def members(self, selection: Selection, seconds: float) -> list[tuple[str, str]] | None:
        """Store's URL and id, newest first. None if that is not known within so many seconds.

        It passes over `search` and `where`, since arguments are not remembered.
        """
        with self._lock:
            if not self._catch_up(seconds):
                return None
            groups = self._groups_of(selection)
            found = [(at, id_, url) for url, _, times in groups for id_, at in times.items()]
        return [(url, job_id) for _, job_id, url in sorted(found, reverse=True)]

    def _catch_up(self, seconds: float) -> bool:
        until, stores = time.monotonic() + seconds, self._installation.job_stores()
        self._by_store = {u: self._by_store.get(u) or _Copy(stores[u].failures) for u in stores}
        return all(copy.catch_up(until) for copy in self._by_store.values())

    def _groups_of(self, wanted: Selection) -> Iterator[tuple[str, _Key, dict[str, float]]]:
        fields = (wanted.job, wanted.error, wanted.queue)
        for url, copy in self._by_store.items():
            for key, times in copy.groups.items():
                if all(field in ("", value) for field, value in zip(fields, key, strict=True)):
                    yield url, key, times


def _joined(job: str, error: str, parts: list[tuple[str, dict[str, float]]]) -> Group:
    return Group(
        job,
        error,
        sorted({queue for queue, _ in parts}),
        sum(len(times) for _, times in parts),
        min(min(times.values()) for _, times in parts),
        max(max(times.values()) for _, times in parts),
    )


class _Copy:
    """Of one store's failed jobs: the group of each, and when it failed."""

    def __init__(self, failures: Failures) -> None:
        self.groups: dict[_Key, dict[str, float]] = {}
        self._failures = failures
        self._keys: dict[_Key, _Key] = {}
        self._key_of: dict[str, _Key] = {}
        self._under_way: Iterator[None] | None = None

    def catch_up(self, until: float) -> bool:
        """False if the monotonic time has come first. The next call goes on from there."""
        # What was under way may be old, so a fresh look at the newest jobs follows it.
        passes, self._under_way = [self._under_way or iter(()), self._changes()], None
        try:
            for steps in passes:
                if any(time.monotonic() > until for _ in steps):
                    self._under_way = steps
                    return False
        except StoreError:
            # The next pass would stop at the first job that it knows, and miss the changes below.
            self.groups, self._keys, self._key_of = {}, {}, {}
            raise
        return True

    def _changes(self) -> Iterator[None]:
        for failure in self._failures.newest():
            key = self._key_of.get(failure.id)
            if key and self.groups[key][failure.id] == failure.failed_at:
                break
            self._add(failure)
            yield
        if len(self._key_of) != self._failures.count():
            stored = set(self._failures.ids())
            for job_id in self._key_of.keys() - stored:
                self._remove(job_id)
            for job_id in stored - self._key_of.keys():
                if missed := self._failures.find(job_id):
                    self._add(missed)
                yield

    def _add(self, failure: Failure) -> None:
        if failure.id in self._key_of:  # It was retried, and has failed again.
            self._remove(failure.id)
        job = payload_or_blank(failure.payload).job
        key = _Key(job, error_pattern(failure.error), failure.queue)
        key = self._key_of[failure.id] = self._keys.setdefault(key, key)  # One object for all.
        self.groups.setdefault(key, {})[failure.id] = failure.failed_at

    def _remove(self, job_id: str) -> None:
        key = self._key_of.pop(job_id)
        del self.groups[key][job_id]
        if not self.groups[key]:
            del self.groups[key], self._keys[key]
