"""The next slot of every task, in a heap, so that a tick costs nothing for idle tasks."""

import heapq
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from tickd.model.task import Task
from tickd.timing.schedule import INSTANT, Schedule, schedule_of

SMALL_CORRECTION = 10.0
FRESH_START = 3 * 3600.0


class Mark(NamedTuple):
    """How far a task's slots have been accounted for, and under which schedule."""

    until: float
    signature: str


class Due(NamedTuple):
    """Slots from `first` to `last`: one to run, or `missed` of them that are too late."""

    task: Task
    first: float
    last: float
    signature: str
    missed: int = 0


class _Entry(NamedTuple):
    start: float
    order: int
    slot: float
    task: Task
    schedule: Schedule


class Agenda:
    """Slots after the `horizon` are never handed out."""

    def __init__(self, host: str, horizon: float = math.inf) -> None:
        self._host = host
        self._horizon = horizon
        self._heap: list[_Entry] = []
        self._latest = -math.inf

    @property
    def next_start(self) -> float:
        return self._heap[0].start if self._heap else math.inf

    def next_tasks(self) -> list[Task]:
        """The tasks that start at `next_start`."""
        heap, start = self._heap, self.next_start
        found = [0] * bool(heap)
        for at in found:
            found += [
                c for c in (2 * at + 1, 2 * at + 2) if c < len(heap) and heap[c].start == start
            ]
        return [heap[at].task for at in found]

    def plan(
        self,
        tasks: Iterable[Task],
        zone: str,
        marks: Mapping[str, Mark],
        now: float,
        new_from: float,
    ) -> dict[str, Mark]:
        """Replace the tasks, and return the marks that have to be written.

        A task goes on from where it was. One that is new, or whose schedule has changed, starts
        after `new_from`.
        """
        planned = {entry.task.name: entry for entry in self._heap}
        moved: dict[str, Mark] = {}
        self._heap = []
        for order, task in enumerate(tasks):
            if not (task.cron or task.every):
                continue
            schedule, entry = schedule_of(task, zone), planned.get(task.name)
            if entry and entry.schedule.signature == schedule.signature:
                self._push(task, order, schedule, entry.slot)
                continue
            mark = marks.get(task.name)
            # A slot that is still waiting out its jitter is not past.
            delay = jitter_of(task, self._host) if mark and task.jitter else 0
            until = _resume_from(mark, schedule, now, new_from - delay)
            if mark != (until, schedule.signature):
                moved[task.name] = Mark(until, schedule.signature)
            self._push(task, order, schedule, schedule.after(until))
        self._latest = max(self._latest, now)
        return moved

    def follow_clock(self, now: float) -> dict[str, Mark]:
        """Apply cron's rules if the clock was set back, and return the marks that move."""
        step = self._latest - now
        if step <= SMALL_CORRECTION:
            self._latest = max(self._latest, now)
            return {}
        self._latest = now
        moved: dict[str, Mark] = {}
        entries, self._heap = self._heap, []
        for _, order, slot, task, schedule in entries:
            if _starts_afresh(schedule, step):
                moved[task.name] = Mark(now, schedule.signature)
                self._push(task, order, schedule, schedule.after(now))
            else:
                self._push(task, order, schedule, slot)
        return moved

    def take_due(self, now: float, excused_since: float = math.inf) -> list[Due]:
        """What has fallen due, in the order of definition.

        Of several late slots only the latest runs, except that all from `excused_since` on do:
        those fell due while the supervisor itself was being replaced.
        """
        entries = []
        while self._heap and self._heap[0].start <= now:
            entries.append(heapq.heappop(self._heap))
        entries.sort(key=lambda entry: entry.order)
        return [due for entry in entries for due in self._account(entry, now, excused_since)]

    def _account(self, entry: _Entry, now: float, excused_since: float) -> Iterator[Due]:
        start, order, slot, task, schedule = entry
        until = min(max(slot, now - (start - slot)), self._horizon)
        following = schedule.after(slot)
        runs, count = [slot], 1
        if following is not None and following <= until:
            count, last = schedule.span(slot - INSTANT, until)
            excused = max(slot, excused_since - (start - slot)) - INSTANT
            runs = list(schedule.slots(excused, until)) if excused < last else [last]
            following = schedule.after(last)
        if task.catch_up and start < excused_since and until - runs[-1] > task.catch_up:
            yield Due(task, slot, runs[-1], schedule.signature, missed=count)
        else:
            if count > len(runs):
                last_missed = schedule.span(slot - INSTANT, runs[0] - INSTANT)[1]
                yield Due(task, slot, last_missed, schedule.signature, missed=count - len(runs))
            yield from (Due(task, run, run, schedule.signature) for run in runs)
        self._push(task, order, schedule, following)

    def _push(self, task: Task, order: int, schedule: Schedule, slot: float | None) -> None:
        if slot is not None and slot <= self._horizon:
            start = slot + jitter_of(task, self._host) if task.jitter else slot
            heapq.heappush(self._heap, _Entry(start, order, slot, task, schedule))


def jitter_of(task: Task, host: str) -> float:
    """How long after each slot the task starts on this host."""
    return task.jitter * zlib.crc32(f"{host} {task.name}".encode()) / 2**32


def _resume_from(mark: Mark | None, schedule: Schedule, now: float, new_from: float) -> float:
    if mark is None:
        return new_from
    if _starts_afresh(schedule, mark.until - now):
        return now
    return mark.until if mark.signature == schedule.signature else max(mark.until, new_from)


def _starts_afresh(schedule: Schedule, step_back: float) -> bool:
    return step_back > (SMALL_CORRECTION if schedule.wildcard else FRESH_START)
