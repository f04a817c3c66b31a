"""This host's own record: how far each task's slots are accounted for, and what runs now."""

import os
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from functools import cache
from operator import attrgetter
from typing import NamedTuple

from msgspec.structs import replace

from tickd.disk.sqlite.database import open_database
from tickd.disk.sqlite.file_system import warnings_about
from tickd.disk.sqlite.history import SqliteHistory
from tickd.model.errors import StoreError
from tickd.model.history import Entry, Retention
from tickd.model.run import Record
from tickd.processes.table import ProcessId
from tickd.state.schema import JOURNAL
from tickd.timing.agenda import Mark


class LiveRun(NamedTuple):
    """A run that has not ended, and the supervisor that looks after it."""

    id: str
    boot: str
    supervisor: ProcessId
    lock: str
    state: bytes


_why = attrgetter("reason", "detail", "cause")


class Journal:
    def __init__(self, state_dir: str) -> None:
        self._database = open_database(os.path.join(state_dir, "journal.db"), JOURNAL)
        self.history = SqliteHistory(self._database)

    def transaction(self, durable: bool, timeout: float) -> AbstractContextManager[object]:
        """The calls inside it are written together, or not at all."""
        self._database.set_timeout(timeout)
        return self._database.write(durable)

    def marks(self) -> dict[str, Mark]:
        with self._database.read() as db:
            rows = db.execute("SELECT task, until, signature FROM marks")
            shared = cache(Mark)  # Most tasks have the same mark as many others.
            return {task: shared(until, signature) for task, until, signature in rows}

    def mark_of(self, task: str) -> Mark | None:
        with self._database.read() as db:
            row = db.execute(
                "SELECT until, signature FROM marks WHERE task = ?", (task,)
            ).fetchone()
        return Mark(*row) if row else None

    def move_marks(self, marks: Mapping[str, Mark | None]) -> None:
        """None removes a task's mark."""
        with self._database.write() as db:
            db.executemany(
                "REPLACE INTO marks VALUES (?, ?, ?)",
                ((task, *mark) for task, mark in marks.items() if mark),
            )
            db.executemany(
                "DELETE FROM marks WHERE task = ?",
                ((task,) for task, mark in marks.items() if not mark),
            )

    def live(self, lock: str = "") -> list[LiveRun]:
        """The runs that have not ended: all, or those that hold this lock."""
        where, values = ("WHERE lock = ? AND lock != ''", (lock,)) if lock else ("", ())
        with self._database.read() as db:
            rows = db.execute(
                f"SELECT id, boot, pid, started, lock, state FROM live {where}", values
            )
            return [LiveRun(row[0], row[1], ProcessId(row[2], row[3]), *row[4:]) for row in rows]

    def update_live(self, changes: Mapping[str, LiveRun | None]) -> None:
        """None removes a run."""
        with self._database.write() as db:
            for run_id, live in changes.items():
                if live is None:
                    db.execute("DELETE FROM live WHERE id = ?", (run_id,))
                else:
                    values = (run_id, live.boot, *live.supervisor, live.lock, live.state)
                    db.execute("REPLACE INTO live VALUES (?, ?, ?, ?, ?, ?)", values)

    def note(self, name: str) -> bytes | None:
        with self._database.read() as db:
            row = db.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        return bytes(row[0]) if row else None

    def write_notes(self, notes: Mapping[str, bytes]) -> None:
        with self._database.write() as db:
            db.executemany("REPLACE INTO notes VALUES (?, ?)", notes.items())

    def record(self, entries: Iterable[Entry], keep: Retention) -> list[Entry]:
        """Add to history, and return the entries as they were stored."""
        stored = []
        for record, output in entries:
            stored.append(Entry(self._folded(record), output))
            self.history.save(stored[-1:], keep)
        return stored

    def check(self) -> list[str]:
        """Read all of it, and return warnings about where it is. Raises `StoreError`."""
        self._database.verify()
        return list(warnings_about(self._database.path))

    def start_anew(self) -> str | None:
        """Set a damaged file aside. Returns its new name, or None if another process was first.

        Marks, live runs and notes are copied to the new file, as far as they can be read.
        """
        tables = {}
        for table in ("marks", "live", "notes"):
            with suppress(StoreError), self._database.read() as db:
                tables[table] = db.execute(f"SELECT * FROM {table}").fetchall()
        if not (aside := self._database.set_aside()):
            return None
        with self._database.write() as db:
            for table, rows in tables.items():
                for row in rows:
                    db.execute(
                        f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(row))})", row
                    )
        return aside

    def shrink(self) -> None:
        """Give back the pages that reading every mark has cached."""
        with self._database.read() as db:
            db.execute("PRAGMA shrink_memory")

    def close(self) -> None:
        self._database.close()

    def _folded(self, record: Record) -> Record:
        """The record to store. A skip is merged into the task's last record if that is equal."""
        # Whoever triggers a run looks it up by its id.
        if record.status != "skipped" or record.cause != "schedule":
            return record
        for last in self.history.records(record.task, limit=1):
            # A slot that waited may be skipped after later ones, and is then not merged with them.
            in_a_row = record.due > (last.last_due or last.due)
            if in_a_row and _why(last) == _why(record):
                last_due = record.last_due or record.due
                return replace(last, count=last.count + record.count, last_due=last_due)
        return record
