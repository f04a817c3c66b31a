"""Whose turn it is on this host: overlap locks, the foreground, and `max_running`. Pure."""

from collections import Counter, OrderedDict
from collections.abc import Iterator

from tickd.supervisor.tasks.run import Run

MAX_WAITING = 100
"""Per task. Beyond it, a schedule is outrunning its host, and more would only pile up."""


class Locks:
    def __init__(self) -> None:
        self._holders: dict[str, Run] = {}
        self._holders_by_task: dict[str, Run] = {}
        self._waiters: dict[str, dict[str, Run]] = {}

    def holder(self, lock: str) -> Run | None:
        return self._holders.get(lock)

    def holder_of_task(self, task: str) -> Run | None:
        return self._holders_by_task.get(task)

    def take(self, run: Run) -> None:
        self._stop_waiting(run)
        self._holders[run.task.lock_name] = self._holders_by_task[run.task.name] = run
        run.holds_lock = True

    def waiter_like(self, run: Run) -> Run | None:
        """Another run of the same task that waits for the lock already."""
        waiter = self._waiters.get(run.task.lock_name, {}).get(run.task.name)
        return None if waiter is run else waiter

    def is_next(self, run: Run) -> bool:
        return next(iter(self._waiters.get(run.task.lock_name, {}).values()), run) is run

    def wait(self, run: Run) -> None:
        self._waiters.setdefault(run.task.lock_name, {})[run.task.name] = run

    def release(self, run: Run) -> Run | None:
        """Give up the lock or the wait for it, and return the run that is next in line."""
        lock = run.task.lock_name
        self._stop_waiting(run)
        if self._holders.get(lock) is run:
            del self._holders[lock]
        if self._holders_by_task.get(run.task.name) is run:
            del self._holders_by_task[run.task.name]
        run.holds_lock = False
        waiters = () if lock in self._holders else self._waiters.get(lock, {}).values()
        return next(iter(waiters), None)

    def _stop_waiting(self, run: Run) -> None:
        waiters = self._waiters.get(run.task.lock_name, {})
        if waiters.get(run.task.name) is run:
            del waiters[run.task.name]
            if not waiters:
                del self._waiters[run.task.lock_name]


class RunQueue:
    """Dicts serve as ordered sets."""

    def __init__(self) -> None:
        self._seated: set[Run] = set()
        self._queue: OrderedDict[Run, None] = OrderedDict()
        self._foreground: dict[Run, None] = {}
        self._in_foreground: Run | None = None
        self._waiting: set[Run] = set()
        self._waiting_by_task: Counter[str] = Counter()

    def is_crowded(self, task: str) -> bool:
        return self._waiting_by_task[task] >= MAX_WAITING

    def arrive(self, run: Run) -> None:
        """A foreground run takes its place in line now, so that a slow filter does not lose it."""
        self.count_as_waiting(run)
        if not run.task.background:
            self._foreground[run] = None

    def count_as_waiting(self, run: Run) -> None:
        """Also for one that is tried again and again: those can pile up too."""
        if run not in self._waiting:
            self._waiting.add(run)
            self._waiting_by_task[run.task.name] += 1

    def queue(self, run: Run) -> None:
        if run.task.background:
            self._queue[run] = None

    def seat(self, run: Run) -> None:
        self._stop_waiting(run)
        if run.task.action.kind != "job":  # An enqueue may wait long for its store.
            self._seated.add(run)
        if not run.task.background:
            self._in_foreground = run

    def leave(self, run: Run) -> None:
        self._stop_waiting(run)
        self._seated.discard(run)
        if self._in_foreground is run:
            self._in_foreground = None

    def next_up(self, limit: int) -> Run | None:
        """The run to seat next, if there is room under the limit."""
        if self._in_foreground is None or self._in_foreground.retrying:
            first = next(self._foreground_contenders(), None)
            if first and first.phase == "queued":
                self._in_foreground = first
                self._queue[first] = None
        if 0 < limit <= len(self._seated):
            return None
        return next(iter(self._queue), None)

    def _foreground_contenders(self) -> Iterator[Run]:
        # One that waits for a lock or a store is passed over: its holder may be behind it.
        return (run for run in self._foreground if not run.blocked and not run.retrying)

    def _stop_waiting(self, run: Run) -> None:
        self._queue.pop(run, None)
        self._foreground.pop(run, None)
        if run in self._waiting:
            self._waiting.remove(run)
            self._waiting_by_task[run.task.name] -= 1
            if not self._waiting_by_task[run.task.name]:
                del self._waiting_by_task[run.task.name]
