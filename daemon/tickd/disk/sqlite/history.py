"""History on SQLite: a host's own in its journal, and that of all supervisors in a store."""

import time
from collections.abc import Sequence
from sqlite3 import Connection

import msgspec

from tickd.disk.sqlite.database import Database
from tickd.model.history import FORGET_TASK_AFTER, OUTPUT_PER_TASK, Entry, Retention, add_to_summary
from tickd.model.run import Record, Summary

# Released: a change is a new addition in the journal's schema and the store's.
HISTORY_TABLES_1 = """
CREATE TABLE runs (
    seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, task TEXT NOT NULL, nth INTEGER NOT NULL,
    moment REAL NOT NULL, record BLOB NOT NULL);
CREATE INDEX runs_by_task ON runs (task, nth);
CREATE TABLE outputs (
    seq INTEGER PRIMARY KEY, task TEXT NOT NULL, written INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX outputs_by_task ON outputs (task, written);
CREATE TRIGGER drop_output AFTER DELETE ON runs BEGIN DELETE FROM outputs WHERE seq = old.seq; END;
CREATE TABLE summaries (
    task TEXT PRIMARY KEY, nth INTEGER NOT NULL, written INTEGER NOT NULL, touched REAL NOT NULL,
    summary BLOB NOT NULL) WITHOUT ROWID
"""


_encode = msgspec.json.encode
_record = msgspec.json.Decoder(Record).decode
_summary = msgspec.json.Decoder(Summary).decode
_EXPIRE_AT_ONCE = 5000


class SqliteHistory:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, entries: Sequence[Entry], keep: Retention) -> None:
        with self._database.write(durable=False) as db:
            for record, output in entries:
                _save(db, record, output, keep)

    def records(self, task: str = "", limit: int = 0, offset: int = 0) -> list[Record]:
        which = "WHERE task = :task ORDER BY nth DESC" if task else "ORDER BY seq DESC"
        with self._database.read() as db:
            rows = db.execute(
                f"SELECT record FROM runs {which} LIMIT :limit OFFSET :offset",
                {"task": task, "limit": limit or -1, "offset": offset},
            )
            return [_record(record) for (record,) in rows]

    def find(self, run_id: str) -> Record | None:
        with self._database.read() as db:
            row = db.execute("SELECT record FROM runs WHERE id = ?", (run_id,)).fetchone()
        return _record(row[0]) if row else None

    def output(self, run_id: str) -> bytes:
        with self._database.read() as db:
            row = db.execute(
                "SELECT data FROM outputs JOIN runs USING (seq) WHERE id = ?", (run_id,)
            ).fetchone()
        return bytes(row[0]) if row else b""

    def summaries(self) -> dict[str, Summary]:
        with self._database.read() as db:
            rows = db.execute("SELECT task, summary FROM summaries")
            return {task: _summary(summary) for task, summary in rows}

    def expire(self, keep: Retention) -> None:
        now = time.time()
        with self._database.write(durable=False) as db:
            if keep.seconds:
                # Only the oldest rows are looked at, so that the step stays short.
                db.execute(
                    """DELETE FROM runs WHERE moment < ?
                    AND seq IN (SELECT seq FROM runs ORDER BY seq LIMIT ?)""",
                    (now - keep.seconds, _EXPIRE_AT_ONCE),
                )
            forgotten = db.execute(
                "SELECT task FROM summaries WHERE touched < ?", (now - FORGET_TASK_AFTER,)
            ).fetchall()
            db.executemany("DELETE FROM runs WHERE task = ?", forgotten)
            db.executemany("DELETE FROM summaries WHERE task = ?", forgotten)


def _save(db: Connection, record: Record, output: bytes, keep: Retention) -> None:
    """Runs and output bytes are numbered per task, so that pruning is one range of an index."""
    task = record.task
    row = db.execute(
        "SELECT nth, written, summary, touched FROM summaries WHERE task = ?", (task,)
    ).fetchone()
    nth, written, summary = (row[0], row[1], _summary(row[2])) if row else (0, 0, Summary())
    stored = db.execute("SELECT seq, record FROM runs WHERE id = ?", (record.id,)).fetchone()
    if stored:
        seq = stored[0]
        db.execute(
            "UPDATE runs SET moment = ?, record = ? WHERE seq = ?",
            (record.moment, _encode(record), seq),
        )
    else:
        nth += 1
        seq = db.execute(
            "INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?)",
            (record.id, task, nth, record.moment, _encode(record)),
        ).lastrowid
        if 0 < keep.runs < nth:
            db.execute("DELETE FROM runs WHERE task = ? AND nth <= ?", (task, nth - keep.runs))
    if keep.seconds:
        db.execute(
            """DELETE FROM runs WHERE moment < ? AND seq != ?
            AND seq IN (SELECT seq FROM runs WHERE task = ? ORDER BY nth LIMIT 4)""",
            (time.time() - keep.seconds, seq, task),
        )
    if output:
        earlier = db.execute("SELECT length(data) FROM outputs WHERE seq = ?", (seq,)).fetchone()
        written += max(0, len(output) - (earlier[0] if earlier else 0))
        db.execute("REPLACE INTO outputs VALUES (?, ?, ?, ?)", (seq, task, written, output))
        db.execute(
            "DELETE FROM outputs WHERE task = ? AND written <= ?", (task, written - OUTPUT_PER_TASK)
        )
    add_to_summary(summary, record, _record(stored[1]) if stored else None)
    # A run under a clock that says 1970 must not make the task look long gone.
    touched = max(time.time(), row[3] if row else 0)
    db.execute(
        "REPLACE INTO summaries VALUES (?, ?, ?, ?, ?)",
        (task, nth, written, touched, _encode(summary)),
    )
