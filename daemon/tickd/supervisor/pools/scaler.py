"""How many workers each pool is to have, between `processes` and `max_processes`."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from tickd.model.config import Pool
from tickd.supervisor.pools.worker import Usage, Worker
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.store_client import StoreClient

REVIEW_EVERY = 0.5


@dataclass
class _Scale:
    size: int = 0
    is_asking: bool = False
    needs: deque[tuple[float, int]] = field(default_factory=deque)
    """How many workers were needed at each review. The first is at least `shrink_after` old."""
    jobs: frozenset[tuple[str, int]] = frozenset()


@dataclass(eq=False)
class Scaler:
    """A pool grows at once, and shrinks only to the most that it has needed for a while."""

    _pause_state: PauseState
    _log: Log
    _stores: StoreClient
    _on_change: Callable[[], None]

    def __post_init__(self) -> None:
        self._scales: dict[str, _Scale] = defaultdict(_Scale)

    def size_of(self, pool: Pool) -> int:
        return min(max(self._scales[pool.name].size, pool.processes), pool.most_processes)

    def note_inherited(self, worker: Worker) -> None:
        """A restart keeps each pool's size."""
        self._scales[worker.pool.name].size += worker.is_staying

    def review(self, pool: Pool, workers: Sequence[Worker]) -> None:
        """`workers` are those of the pool that are staying."""
        usages, size = [worker.usage() for worker in workers], self.size_of(pool)
        closed = self._pause_state.closed_queues(pool)
        queues = [queue for bit, queue in enumerate(pool.queues) if not closed >> bit & 1]
        self._shrink(pool, self._need(pool, usages, bool(queues)))
        is_full = len(workers) == size and all(usage.is_full for usage in usages)
        scale, room = self._scales[pool.name], pool.most_processes - size
        if is_full and queues and room and not scale.is_asking:
            self._ask(pool, queues, min(room, max(size, 1)))  # It doubles at most.

    def _ask(self, pool: Pool, queues: Sequence[str], most_workers: int) -> None:
        def answered(waiting: int | Exception | None) -> None:
            self._scales[pool.name].is_asking = False
            if waiting is None and not self._pause_state.stopping:
                self._ask(pool, queues, most_workers)
            elif isinstance(waiting, int) and waiting:
                self._grow(pool, math.ceil(waiting / pool.concurrency))

        self._scales[pool.name].is_asking = True
        most, address = most_workers * pool.concurrency, self._stores.address_of(pool.store)
        self._stores.ask(lambda store: store.jobs.startable(queues, most), answered, address)

    def _need(self, pool: Pool, usages: Sequence[Usage], is_open: bool) -> int:
        scale = self._scales[pool.name]
        jobs, scale.jobs = scale.jobs, frozenset(job for usage in usages for job in usage.jobs)
        starting = self.size_of(pool) - len(usages)
        # Keep one worker if a job has run since the last review, or if a worker has paused itself:
        # the pool would only grow again.
        needs_one = bool(scale.jobs - jobs) or (is_open and any(u.is_paused for u in usages))
        return max(math.ceil(sum(usage.load for usage in usages)) + starting, int(needs_one))

    def _shrink(self, pool: Pool, need: int) -> None:
        needs, now = self._scales[pool.name].needs, time.monotonic()
        needs.append((now, need))
        while len(needs) > 1 and needs[1][0] <= now - pool.shrink_after:
            needs.popleft()
        most = max(pool.processes, *(need for _, need in needs))
        if needs[0][0] <= now - pool.shrink_after and most < self.size_of(pool):
            self._resize(pool, most)

    def _grow(self, pool: Pool, workers: int) -> None:
        size = self.size_of(pool) + workers
        self._scales[pool.name].needs.append((time.monotonic(), size))
        self._resize(pool, size)

    def _resize(self, pool: Pool, size: int) -> None:
        self._log("info", "pool.scaled", pool=pool.name, workers=size, before=self.size_of(pool))
        self._scales[pool.name].size = size
        self._on_change()
