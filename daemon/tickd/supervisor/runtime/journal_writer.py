"""Writing the journal, and carrying on when it cannot be written."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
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
# Seconds to wait for a locked journal. A stall is better than a slot that two processes run.
_TIMEOUT, _WHEN_SHARED, _AT_EXIT = 0.3, 10.0, 5.0


class Unwritten(Struct):
    marks: dict[str, Mark | None] = {}
    notes: dict[str, bytes] = {}
    entries: list[Entry] = []


@dataclass(kw_only=True)
class JournalShare:
    unwritten: Unwritten


@dataclass(eq=False)
class JournalWriter:
    """Changes gather here, and each `transaction` writes them all, or keeps them for the next."""

    _journal: Journal
    _timers: Timers
    _problems: Problems
    _retention: Callable[[], Retention]
    _is_shared: Callable[[], bool]
    """Whether another process may take the same slots."""
    _on_stored: Callable[[list[Entry]], None]

    def __post_init__(self) -> None:
        self._unwritten = Unwritten()
        self._live: dict[str, Callable[[], LiveRun | None]] = {}
        self._tracked: dict[str, Callable[[], LiveRun | None]] = {}

    def save(self) -> JournalShare:
        return JournalShare(unwritten=self._unwritten)

    def restore(self, share: JournalShare) -> None:
        self._unwritten = share.unwritten

    def try_call(self, call: Callable[[Journal], T]) -> T | None:
        """The call's result, or None if the journal raises an error."""
        try:
            return call(self._journal)
        except StoreError as error:
            self._note_damage(error)
            return None

    def marks(self) -> dict[str, Mark]:
        marks = (self.try_call(Journal.marks) or {}) | self._unwritten.marks
        return {task: mark for task, mark in marks.items() if mark}

    def move_marks(self, marks: Mapping[str, Mark | None]) -> None:
        self._unwritten.marks.update(marks)

    def take_slots(self, task: str, mark: Mark) -> float:
        """Account for the task's slots up to the mark. Returns how far that was done already."""
        last = self._unwritten.marks.get(task) or self.try_call(lambda j: j.mark_of(task))
        if not last or last.until < mark.until:
            self._unwritten.marks[task] = mark
        return last.until if last else -math.inf

    def note(self, name: str) -> bytes | None:
        return self._unwritten.notes.get(name) or self.try_call(lambda j: j.note(name))

    def write_note(self, name: str, value: bytes) -> None:
        self._unwritten.notes[name] = value

    def track(self, run_id: str, describe: Callable[[], LiveRun | None]) -> None:
        """`describe` is called at the write. It gives the live run, or None once that is over."""
        self._live[run_id] = self._tracked[run_id] = describe

    def rewrite_live_runs(self) -> None:
        """For a journal that was made anew."""
        self._live |= self._tracked

    def record(self, record: Record, output: bytes = b"") -> None:
        if self._failing:
            output = output[-_UNWRITTEN_OUTPUT:]
            del self._unwritten.entries[:-_MAX_UNWRITTEN]
        self._unwritten.entries.append(Entry(record, output))

    @contextmanager
    def transaction(self, durable: bool = True, timeout: float = 0) -> Iterator[None]:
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
        self._unwritten, self._live = Unwritten(), {}
        self._problems.clear("journal", "journal.recovered")
        if stored:
            self._on_stored(stored)

    def flush(self, durable: bool = False, timeout: float = 0) -> None:
        waiting = self._unwritten
        if self._live or waiting.entries or waiting.marks or waiting.notes:
            with self.transaction(durable or bool(waiting.marks or waiting.notes), timeout):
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
            stack.enter_context(self._journal.transaction(durable, timeout))
        except StoreError:
            if self._failing or timeout >= _WHEN_SHARED or not self._is_shared():
                raise
            stack.enter_context(self._journal.transaction(durable, _WHEN_SHARED))

    def _write(self) -> list[Entry]:
        if self._unwritten.marks:
            self._journal.move_marks(self._unwritten.marks)
        if self._unwritten.notes:
            self._journal.write_notes(self._unwritten.notes)
        live = {run_id: describe() for run_id, describe in self._live.items()}
        for run_id in (run_id for run_id, state in live.items() if state is None):
            self._tracked.pop(run_id, None)
        self._journal.update_live(live)
        return self._journal.record(self._unwritten.entries, self._retention())

    def _failed(self, error: StoreError) -> None:
        message = f"the journal cannot be written, so slots are unprotected: {error}"
        self._problems.report("journal", "journal.unwritable", message)
        for stale in list(self._live)[:-_MAX_UNWRITTEN]:
            del self._live[stale]
            self._tracked.pop(stale, None)
        self._timers.after(1, self, self._try_again)
        self._note_damage(error)

    def _note_damage(self, error: StoreError) -> None:
        if isinstance(error, StoreDamaged):  # Later, since we may be inside a transaction.
            self._timers.after(0, self._start_anew, self._start_anew)

    def _start_anew(self) -> None:
        try:
            aside = self._journal.start_anew()
        except StoreError:
            return
        if aside:
            message = f"the journal was damaged, and begins anew; its history is in {aside}"
            self._problems.report_loss("damage", "journal.damaged", message, file=aside)
        self.rewrite_live_runs()
        self._try_again()

    def _try_again(self) -> None:
        with self.transaction():
            pass
