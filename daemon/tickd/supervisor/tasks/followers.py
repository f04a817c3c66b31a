"""Which tasks follow a success, even a success from before the app was read. Pure."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from msgspec import Struct

from tickd.model.task import Task


class Successes(Struct, frozen=True):
    """One task's successes: the slots of the first and the last, and when the last ended."""

    first: float
    last: float
    ended: float
    count: int = 1
    last_but_one: float | None = None


class Followers:
    """`early_successes` has, by leader, the successes from before the app was read."""

    def __init__(self, early_successes: dict[str, Successes]) -> None:
        self.early_successes = early_successes
        self._by_leader: dict[str, list[Task]] = {}

    def of(self, leader: str) -> list[Task]:
        return self._by_leader.get(leader, [])

    def plan(self, tasks: Iterable[Task]) -> None:
        self._by_leader = defaultdict(list)
        for task in tasks:
            if task.follows:
                self._by_leader[task.follows].append(task)

    def remember(self, leader: str, due: float, now: float) -> None:
        if old := self.early_successes.get(leader):
            self.early_successes[leader] = Successes(old.first, due, now, old.count + 1, old.last)
        else:
            self.early_successes[leader] = Successes(due, due, now)

    def take_early_successes(self) -> Iterator[tuple[Task, Successes]]:
        early, self.early_successes = self.early_successes, {}
        return ((task, early[leader]) for leader in early for task in self.of(leader))
