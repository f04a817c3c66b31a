"""The next slot of every task, in a heap, so that a tick costs nothing for idle tasks."""

import heapq
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from tickd.model.task import Task
from tickd.timing.clock import LEAP, SMALL_CORRECTION, ClockLog
from tickd.timing.resuming import after_zone_change, is_worth_waiting_for
from tickd.timing.schedule import INSTANT, Schedule, schedule_of, zone_if_all_else_is_equal

# Long overdue tasks are taken in batches, so that the loop gets a turn in between.
_OVERDUE_AT_ONCE, _OVERDUE = 200, 60.0
_LONGEST_EXCUSE = 600.0
_TIME_TO_START = 10.0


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
    """Slots after the `horizon` are never handed out.

    `was_missed` says whether a task's slot was only recorded as missed, and so may still run.
    """

    def __init__(
        self,
        host: str,
        horizon: float = math.inf,
        clock: ClockLog | None = None,
        was_missed: Callable[[str, float], bool] = lambda task, slot: False,
    ) -> None:
        self.clock = clock or ClockLog()
        self._host = host
        self._horizon = horizon
        self._was_missed = was_missed
        self._heap: list[_Entry] = []
        self._latest: float | None = None
        self._stepped_from: list[float] = []
        self._skipped = (math.inf, math.inf)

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
        zone_is_hosts: bool = False,
    ) -> dict[str, Mark]:
        """Replace the tasks, and return the marks that have to be written.

        A task goes on from where it was, also if the host's zone or a zone's rules have changed.
        One that is new, or whose schedule was edited, starts after `new_from`.
        """
        if self._latest is None:
            self.clock.start(max((mark.until for mark in marks.values()), default=None), now)
            self._latest = now
        planned = {entry.task.name: entry for entry in self._heap}
        moved: dict[str, Mark] = {}
        self._heap = []
        for order, task in enumerate(tasks):
            if not (task.cron or task.every):
                continue
            schedule, entry = schedule_of(task, zone), planned.get(task.name)
            same = entry and entry.schedule.signature == schedule.signature
            if entry and same and entry.schedule.zone is schedule.zone:
                self._push(task, order, schedule, entry.slot)
                continue
            mark, before = marks.get(task.name), entry.schedule if entry and same else None
            if mark and not before:
                before = _continued(task, schedule, mark, zone_is_hosts and not task.timezone)
                if before and entry and entry.schedule.signature == mark.signature:
                    before = entry.schedule  # The zone's file may have changed since.
            until = self._resume(task.name, before or schedule, mark, now) if mark else new_from
            if mark and not before:  # A slot that is still waiting out its jitter is not past.
                until = max(until, new_from - jitter_of(task, self._host))
            slot, signature = schedule.after(until), schedule.signature
            if before and before.zone is not schedule.zone:
                last_seen, plain = min(self._latest, now), slot
                slot = after_zone_change(before, schedule, until, last_seen, now)
                if slot != plain:  # A restart must come to the same slot, so it needs the old zone.
                    signature = before.signature
            if mark != (until, signature):
                moved[task.name] = Mark(until, signature)
            self._push(task, order, schedule, slot)
        return moved

    def follow_clock(self, now: float, step: float = 0.0) -> bool:
        """Take note of the time. `step` is by how much the clock was set since the last call.

        Returns True if it has jumped. The tasks are then forgotten, and must be planned again.
        """
        latest = now if self._latest is None else self._latest
        set_back, stepped = latest - now > SMALL_CORRECTION, step > SMALL_CORRECTION
        if not (set_back or stepped or now - latest >= LEAP):
            self._latest = None if self._latest is None else max(latest, now)
            return False
        self.clock.move(latest, now)
        self._latest, self._heap = now, []
        if set_back and self._horizon < math.inf:
            self._horizon = min(self._horizon, now)
        if set_back or stepped:
            # Several steps count as one: to 1970, say, and back to a little later.
            self._stepped_from = [*self._stepped_from[-7:], latest]
            near = (origin for origin in self._stepped_from if 0 <= now - origin < LEAP)
            self._skipped = (min(near, default=math.inf), now)
        return True

    def take_due(self, now: float, excused_since: float = math.inf) -> list[Due]:
        """What has fallen due, in the order of definition. Some may be left for the next call.

        Of several late slots only the latest runs, except that all from `excused_since` on do:
        those fell due while the supervisor itself was being replaced.
        """
        if now - excused_since > _LONGEST_EXCUSE:
            excused_since = math.inf
        entries: list[_Entry] = []
        while self._heap and (start := self._heap[0].start) <= now:
            if len(entries) >= _OVERDUE_AT_ONCE and start < now - _OVERDUE:
                break
            entries.append(heapq.heappop(self._heap))
        entries.sort(key=lambda entry: entry.order)
        return [due for entry in entries for due in self._account(entry, now, excused_since)]

    def _resume(self, task: str, schedule: Schedule, mark: Mark, now: float) -> float:
        until = mark.until
        if until - now > SMALL_CORRECTION and (
            not is_worth_waiting_for(schedule, until, now) or self._was_missed(task, until)
        ):
            until = self.clock.rewind(task, until, now)
        return self.clock.past_repeats(task, until, now)

    def _account(self, entry: _Entry, now: float, excused_since: float) -> Iterator[Due]:
        start, order, slot, task, schedule = entry
        delay = start - slot
        until = min(max(slot, now - delay), self._horizon)
        if not schedule.wildcard and now - self._skipped[1] < _LONGEST_EXCUSE:
            excused_since = min(excused_since, self._skipped[0])
        excused = excused_since - delay - INSTANT
        following = schedule.after(slot)
        runs, count = [slot], 1
        if following is not None and following <= until:
            more, last = _span(schedule, slot, until)
            runs = [slot] * (excused < slot) + list(
                schedule.slots(min(max(slot, excused), last), until)
            )
            runs, count, following = runs or [last], 1 + more, schedule.after(last)
        # Another host would pick another delay, so no slot is late within its jitter.
        late_by = until + delay - runs[-1] - task.jitter
        if 0 < task.catch_up < late_by and runs[-1] <= excused:
            yield Due(task, slot, runs[-1], schedule.signature, missed=count)
        else:
            if count > len(runs):
                last_missed = schedule.last(slot, runs[0] - INSTANT) or slot
                yield Due(task, slot, last_missed, schedule.signature, missed=count - len(runs))
            yield from (Due(task, run, run, schedule.signature) for run in runs)
        self._push(task, order, schedule, following)

    def _push(self, task: Task, order: int, schedule: Schedule, slot: float | None) -> None:
        if slot is not None and slot <= self._horizon:
            start = slot
            if task.jitter:  # The jitter shrinks to fit what is left of the window.
                room = max(0.0, schedule.open_for(slot) - _TIME_TO_START)
                start += jitter_of(task, self._host) * min(1.0, room / task.jitter)
            heapq.heappush(self._heap, _Entry(start, order, slot, task, schedule))


def jitter_of(task: Task, host: str) -> float:
    """How long after each slot the task starts on this host."""
    return task.jitter * zlib.crc32(f"{host} {task.name}".encode()) / 2**32


# The tasks that share a schedule all ask the same.
_span = lru_cache(maxsize=64)(Schedule.span)


def _continued(task: Task, schedule: Schedule, mark: Mark, in_host_zone: bool) -> Schedule | None:
    """The schedule that the mark was made under, unless the task has been edited since."""
    if mark.signature == schedule.signature:
        return schedule
    if in_host_zone and (zone := zone_if_all_else_is_equal(mark.signature, schedule)):
        with suppress(ValueError):
            return schedule_of(task, zone)
        return schedule
    return None
