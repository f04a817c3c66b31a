"""Writing the journal, and carrying on when it cannot be written."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TypeVar

from msgspec import Struct

from tickd.model.errors import StoreDamaged, StoreError
from tickd.model.history import Entry, Retention
from tickd.model.run import Record
from tickd.state.journal import Journal, LiveRun
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.timers import Timers
from tickd.timing.agenda import Mark

T = TypeVar("T")

_MAX_UNWRITTEN = 10_000
_UNWRITTEN_OUTPUT = 2048
_SHOW_DAMAGE_FOR = 3600.0
# Seconds to wait for a locked journal. A stall is better than a slot that two processes run.
_TIMEOUT, _BESIDE_A_RIVAL, _AT_EXIT = 0.3, 10.0, 5.0


class Unwritten(Struct):
    marks: dict[str, Mark | None] = {}
    notes: dict[str, bytes] = {}
    entries: list[Entry] = []


class JournalWriter:
    """Changes gather here, and each `step` writes them in one transaction, or keeps them.

    `has_rival` says whether another process may take the same slots.
    """

    def __init__(self, journal: Journal, timers: Timers, problems: Problems) -> None:
        self.journal = journal
        self.unwritten = Unwritten()
        self.keep = Retention()
        self.on_stored: Callable[[list[Entry]], None] = lambda entries: None
        self.has_rival: Callable[[], bool] = lambda: True
        self._timers = timers
        self._problems = problems
        self._live: dict[str, Callable[[], LiveRun | None]] = {}
        self._tracked: dict[str, Callable[[], LiveRun | None]] = {}

    def read(self, question: Callable[[Journal], T]) -> T | None:
        """None if the journal cannot be read."""
        try:
            return question(self.journal)
        except StoreError as error:
            self._mind_damage(error)
            return None

    def marks(self) -> dict[str, Mark]:
        marks = (self.read(Journal.marks) or {}) | self.unwritten.marks
        return {task: mark for task, mark in marks.items() if mark}

    def move_marks(self, marks: Mapping[str, Mark | None]) -> None:
        self.unwritten.marks.update(marks)

    def take_slots(self, task: str, mark: Mark) -> float:
        """Account for the task's slots up to the mark. Returns how far that was done already."""
        last = self.unwritten.marks.get(task) or self.read(lambda j: j.mark_of(task))
        if not last or last.until < mark.until:
            self.unwritten.marks[task] = mark
        return last.until if last else -math.inf

    def note(self, name: str) -> bytes | None:
        return self.unwritten.notes.get(name) or self.read(lambda j: j.note(name))

    def write_note(self, name: str, value: bytes) -> None:
        self.unwritten.notes[name] = value

    def track(self, run_id: str, describe: Callable[[], LiveRun | None]) -> None:
        """Save a live run as it will be at the end of the step; None once it is over."""
        self._live[run_id] = self._tracked[run_id] = describe

    def save_live_runs(self) -> None:
        """For a journal that was made anew."""
        self._live |= self._tracked

    def record(self, record: Record, output: bytes = b"") -> None:
        if self._failing:
            output = output[-_UNWRITTEN_OUTPUT:]
            del self.unwritten.entries[:-_MAX_UNWRITTEN]
        self.unwritten.entries.append(Entry(record, output))

    @contextmanager
    def step(self, durable: bool = True, timeout: float = 0) -> Iterator[None]:
        """What the block reads from the journal stays true until its changes are written."""
        with ExitStack() as stack:
            try:
                self._begin(stack, durable, timeout)
            except StoreError as error:
                self._failed(error)
                yield
                return
            yield
            try:
                with stack.pop_all():
                    stored = self._write()
            except StoreError as error:
                return self._failed(error)
        self.unwritten, self._live = Unwritten(), {}
        self._problems.clear("journal", "journal.recovered")
        if stored:
            self.on_stored(stored)

    def flush(self, durable: bool = False, timeout: float = 0) -> None:
        waiting = self.unwritten
        if self._live or waiting.entries or waiting.marks or waiting.notes:
            with self.step(durable or bool(waiting.marks or waiting.notes), timeout):
                pass

    def finish(self) -> None:
        """The last chance: a slot that is not written now may run again."""
        self.flush(durable=True, timeout=_AT_EXIT)

    def flush_unless_failing(self) -> None:
        if not self._failing:
            self.flush()

    @property
    def _failing(self) -> bool:
        return "journal" in self._problems

    def _begin(self, stack: ExitStack, durable: bool, timeout: float) -> None:
        timeout = timeout or (0 if self._failing else _TIMEOUT)
        try:
            stack.enter_context(self.journal.transaction(durable, timeout))
        except StoreError:
            if self._failing or timeout >= _BESIDE_A_RIVAL or not self.has_rival():
                raise
            stack.enter_context(self.journal.transaction(durable, _BESIDE_A_RIVAL))

    def _write(self) -> list[Entry]:
        if self.unwritten.marks:
            self.journal.move_marks(self.unwritten.marks)
        if self.unwritten.notes:
            self.journal.write_notes(self.unwritten.notes)
        live = {run_id: describe() for run_id, describe in self._live.items()}
        for run_id in (run_id for run_id, state in live.items() if state is None):
            self._tracked.pop(run_id, None)
        self.journal.update_live(live)
        return self.journal.record(self.unwritten.entries, self.keep)

    def _failed(self, error: StoreError) -> None:
        message = f"the journal cannot be written, so slots are unprotected: {error}"
        self._problems.report("journal", "journal.unwritable", message)
        for stale in list(self._live)[:-_MAX_UNWRITTEN]:
            del self._live[stale]
            self._tracked.pop(stale, None)
        self._timers.after(1, self, self._try_again)
        self._mind_damage(error)

    def _mind_damage(self, error: StoreError) -> None:
        if isinstance(error, StoreDamaged):  # Through a timer, since we may be inside a step.
            self._timers.after(0, self._start_anew, self._start_anew)

    def _start_anew(self) -> None:
        try:
            aside = self.journal.start_anew()
        except StoreError:
            return
        if aside:
            message = f"the journal was damaged, and begins anew; its history is in {aside}"
            self._problems.report("damage", "journal.damaged", message, file=aside)
            self._timers.after(_SHOW_DAMAGE_FOR, "damage", partial(self._problems.clear, "damage"))
        self.save_live_runs()
        self._try_again()

    def _try_again(self) -> None:
        with self.step():
            pass
