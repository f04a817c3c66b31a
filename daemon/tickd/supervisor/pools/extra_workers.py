"""The workers that a pool has beyond its size, so that one job never idles the other places.

A worker that is leaving does not count towards the size, and nor does a side worker, which has one
place for the jobs that must run alone. `extra_processes` bounds the two together.
"""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

from tickd.ipc.worker import WorkerState, offer_side_workers, read_passed_over_at, read_report
from tickd.model.config import Pool
from tickd.model.text import plural
from tickd.supervisor.pools.worker import Worker
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.timers import Timers

# How long a side worker that is free may need to take a job that others have passed over.
_TO_TAKE_A_JOB = 0.5
_RECENTLY = 1.0
_RETRY_BOOT_AFTER = 10.0
_REPORT_STALL_AFTER = 2.0


def extra_processes(pool: Pool) -> int:
    """By default there is room for a whole deploy, and for two long jobs beside it.

    A worker with one place idles none while it finishes, so such a pool needs no room.
    """
    if pool.listen or pool.once:
        return 0
    if pool.extra_processes is None:
        return pool.most_processes + 2 if pool.concurrency > 1 else 0
    return pool.extra_processes


def room_in(pool: Pool, workers: Collection[Worker]) -> int:
    return pool.most_processes + extra_processes(pool) - len(workers)


@dataclass(eq=False)
class ExtraWorkers:
    """`workers` are always all those of one pool."""

    _timers: Timers
    _problems: Problems

    def __post_init__(self) -> None:
        self._served_until: dict[str, float] = {}
        self._stalled: set[str] = set()

    def offer_side_workers(self, pool: Pool, workers: Sequence[Worker]) -> None:
        """Without the offer, a worker lets its other jobs end, and runs such a job itself."""
        is_offered = extra_processes(pool) > 0 and (self, "boot", pool.name) not in self._timers
        for worker in workers:
            if worker.pool.concurrency > 1:
                offer_side_workers(worker.page, is_offered)

    def note_boot_failure(self, pool: Pool) -> None:
        """The code on disk may be broken while the workers that run are sound."""
        self._timers.after(_RETRY_BOOT_AFTER, (self, "boot", pool.name), lambda: None)

    def needs_side_worker(self, pool: Pool, workers: Sequence[Worker]) -> bool:
        now, sides = time.monotonic(), [w for w in workers if w.is_side and not w.retiring]
        if any(read_report(side.page).state != WorkerState.BUSY for side in sides):
            self._served_until[pool.name] = now + _TO_TAKE_A_JOB
        most = max(extra_processes(pool) - 1, 1)  # The rest is kept for a replacement.
        if len(sides) >= most or room_in(pool, workers) <= 0:
            return False
        since = max(self._served_until.get(pool.name, 0), now - _RECENTLY)
        is_asked_for = any(read_passed_over_at(worker.page) > since for worker in workers)
        return is_asked_for and (self, "boot", pool.name) not in self._timers

    def note_stalled(self, pools: Sequence[Pool]) -> None:
        """These pools take no jobs, as all their workers are leaving and none may be added."""
        before, self._stalled = self._stalled, {pool.name for pool in pools}
        for name in before - self._stalled:
            self._timers.cancel((self, "stall", name))
            self._problems.clear(f"stalled pool {name}")
        for pool in pools:
            if pool.name not in before:
                report = partial(self._report_stall, pool)
                self._timers.after(_REPORT_STALL_AFTER, (self, "stall", pool.name), report)

    def _report_stall(self, pool: Pool) -> None:
        message = (
            f'the pool "{pool.name}" takes no jobs until a running one ends: it has '
            f"{plural(room_in(pool, ()), 'worker')}, and extra_processes allows no more"
        )
        self._problems.report(f"stalled pool {pool.name}", "pool.stalled", message, pool=pool.name)
