"""Chains and batches, on SQLite."""

import time
from collections.abc import Mapping, Sequence
from sqlite3 import Connection

from msgspec.structs import astuple

from tickd.disk.sqlite.database import Database
from tickd.model.flow import (
    ENDINGS,
    FAILED,
    RESULT,
    REVIVABLE,
    STOPPED,
    Counts,
    FlowChange,
    FlowUpdate,
    StoredFlow,
)
from tickd.stores.sqlite.batches import EACH, as_json
from tickd.stores.sqlite.pushing import add_jobs
from tickd.stores.sqlite.wakeups import Wakeups

_COUNTS = "total, pending, failed, cancelled"
_READ = f"SELECT id, state, version, ifnull(due <= ?, 0), {_COUNTS} FROM flows WHERE id IN {EACH}"
_SET_STATE = """
    INSERT INTO flows VALUES (?, 1, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET
        version = version + 1, due = excluded.due, state = excluded.state,
        total = total + excluded.total, pending = pending + excluded.pending,
        failed = failed + excluded.failed, cancelled = cancelled + excluded.cancelled"""
_PARTS = """
    SELECT key, value FROM flow_parts WHERE flow = ?1 AND key >= max(?2, ?3) AND key < ?2 || '~'
        AND key != ?3 ORDER BY key LIMIT ?4"""
_TO_KEEP = (
    "SELECT queue, gate, width, rate, period, due, CAST(payload AS BLOB) FROM {} WHERE id = ?1"
)
_WAITING_OR_RUNNING = " UNION ALL ".join(map(_TO_KEEP.format, ("waiting_jobs", "claims")))


class SqliteFlows:
    def __init__(self, database: Database, wakeups: Wakeups) -> None:
        self._database = database
        self._wakeups = wakeups

    def read(self, ids: Sequence[str]) -> list[StoredFlow]:
        with self._database.read() as db:
            rows = db.execute(_READ, (time.time(), as_json(ids))).fetchall()
        return [StoredFlow(r[0], r[1], r[2], bool(r[3]), Counts(*r[4:])) for r in rows]

    def due(self, limit: int) -> list[str]:
        query = "SELECT id FROM flows WHERE due <= ? ORDER BY due LIMIT ?"
        with self._database.read() as db:
            return [flow for (flow,) in db.execute(query, (time.time(), limit))]

    def parts(
        self, flow: str, prefix: str, after: str = "", limit: int = 1
    ) -> list[tuple[str, bytes]]:
        with self._database.read() as db:
            return db.execute(_PARTS, (flow, prefix, after, limit)).fetchall()

    def change(self, changes: Sequence[FlowChange], durable: bool = True) -> list[str]:
        with self._database.write(durable) as db:
            for change in changes:
                if _may_apply(db, change):
                    _apply(db, change, time.time())
            due = due_among(db, [update.id for change in changes for update in change.updates])
        self._wakeups.wake({job.queue for change in changes for job in change.jobs})
        return due


def due_among(db: Connection, ids: Sequence[str]) -> list[str]:
    query = f"SELECT id FROM flows WHERE id IN {EACH} AND +due <= ?"
    return [flow for (flow,) in db.execute(query, (as_json(ids), time.time()))] if ids else []


def note_ending(db: Connection, flow: str, job_id: str, kind: str, result: bytes) -> None:
    """Write the part that records a member's end, before its row goes. `count` must follow."""
    if ENDINGS[kind].failed:
        _write_parts(db, flow, {FAILED + job_id: b""})
    elif kind == "done" and result:
        _write_parts(db, flow, {RESULT + job_id: result})
    elif kind == "cancelled" and result.endswith(REVIVABLE):
        *head, payload = db.execute(_WAITING_OR_RUNNING, (job_id,)).fetchone()
        _write_parts(db, flow, {STOPPED + job_id: b"%b\n%b" % (as_json(head).encode(), payload)})


def count(db: Connection, flow: str, more: Counts) -> None:
    if row := db.execute(f"SELECT {_COUNTS} FROM flows WHERE id = ?", (flow,)).fetchone():
        after = (before := Counts(*row)) + more
        update = f"UPDATE flows SET ({_COUNTS}) = (?, ?, ?, ?) WHERE id = ?"
        db.execute(update, (*astuple(after), flow))
        if after.stage != before.stage:
            db.execute("UPDATE flows SET version = version + 1, due = 0 WHERE id = ?", (flow,))


def _may_apply(db: Connection, change: FlowChange) -> bool:
    flow, parts = change.updates[0].id, change.updates[0].parts
    row = db.execute("SELECT version, pending FROM flows WHERE id = ?", (flow,)).fetchone()
    version, pending = row or (0, 0)
    if change.version is not None:
        return bool(version == change.version)
    any_part = f"SELECT 1 FROM flow_parts WHERE flow = ? AND key IN {EACH}"
    return pending > 0 and not db.execute(any_part, (flow, as_json(list(parts)))).fetchone()


def _apply(db: Connection, change: FlowChange, now: float) -> None:
    for update in change.updates:
        _update(db, update, now)
    add_jobs(db, change.jobs, now)
    if change.removes:
        db.execute("DELETE FROM flows WHERE id = ?", (change.updates[0].id,))
        db.execute("DELETE FROM flow_parts WHERE flow = ?", (change.updates[0].id,))


def _update(db: Connection, update: FlowUpdate, now: float) -> None:
    if update.state:
        # What is due at once stays so if the clock is set back.
        due = update.due_in and now + update.due_in
        db.execute(_SET_STATE, (update.id, due, *astuple(update.counts), update.state))
    else:
        count(db, update.id, update.counts)
    _write_parts(db, update.id, update.parts)


def _write_parts(db: Connection, flow: str, parts: Mapping[str, bytes | None]) -> None:
    """A flow that is gone gets none, since nothing would remove them."""
    for key, value in parts.items():
        if value is None:
            db.execute("DELETE FROM flow_parts WHERE flow = ? AND key = ?", (flow, key))
            if key.startswith(STOPPED):
                db.execute("DELETE FROM results WHERE id = ?", (key.removeprefix(STOPPED),))
        else:
            write = "REPLACE INTO flow_parts SELECT id, ?, ? FROM flows WHERE id = ?"
            db.execute(write, (key, value, flow))
