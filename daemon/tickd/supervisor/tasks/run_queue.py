"""Which run starts next on this host, by `max_running` and the foreground's order. Pure."""

from collections import Counter, OrderedDict
from collections.abc import Iterator

from tickd.supervisor.tasks.run import Run

_MAX_WAITING = 100
"""Per task. Beyond it, a schedule is outrunning its host, and more would only pile up."""


class RunQueue:
    """Dicts serve as ordered sets."""

    def __init__(self) -> None:
        self._running: set[Run] = set()
        self._queue: OrderedDict[Run, None] = OrderedDict()
        self._foreground: dict[Run, None] = {}
        self._in_foreground: Run | None = None
        self._waiting: set[Run] = set()
        self._waiting_by_task: Counter[str] = Counter()

    def is_backed_up(self, task: str) -> bool:
        return self._waiting_by_task[task] >= _MAX_WAITING

    def arrive(self, run: Run) -> None:
        """A foreground run takes its place in line now, so that a slow filter does not lose it."""
        self.count_as_waiting(run)
        if not run.task.background:
            self._foreground[run] = None

    def count_as_waiting(self, run: Run) -> None:
        """A run that is retried counts too, since such runs can also pile up."""
        if run not in self._waiting:
            self._waiting.add(run)
            self._waiting_by_task[run.task.name] += 1

    def add(self, run: Run) -> None:
        if run.task.background:
            self._queue[run] = None

    def start(self, run: Run) -> None:
        self._stop_waiting(run)
        if run.task.action.kind != "job":  # An enqueue may wait long for its store.
            self._running.add(run)
        if not run.task.background:
            self._in_foreground = run

    def leave(self, run: Run) -> None:
        self._stop_waiting(run)
        self._running.discard(run)
        if self._in_foreground is run:
            self._in_foreground = None

    def next_up(self, limit: int) -> Run | None:
        """The run to start next, if there is room under the limit."""
        if self._in_foreground is None or self._in_foreground.store_failed:
            first = next(self._foreground_contenders(), None)
            if first and first.phase == "queued":
                self._in_foreground = first
                self._queue[first] = None
        if 0 < limit <= len(self._running):
            return None
        return next(iter(self._queue), None)

    def _foreground_contenders(self) -> Iterator[Run]:
        # Pass over a run that waits for a store or a lock: the lock's holder may be behind it.
        return (run for run in self._foreground if not run.blocked and not run.store_failed)

    def _stop_waiting(self, run: Run) -> None:
        self._queue.pop(run, None)
        self._foreground.pop(run, None)
        if run in self._waiting:
            self._waiting.remove(run)
            self._waiting_by_task[run.task.name] -= 1
            if not self._waiting_by_task[run.task.name]:
                del self._waiting_by_task[run.task.name]
