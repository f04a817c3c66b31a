"""Jobs by id, on SQLite."""

import heapq
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from operator import attrgetter
from sqlite3 import Connection
from typing import Any

from tickd.disk.sqlite.database import Database
from tickd.model.flow import ENDINGS
from tickd.model.job import Claim, StoredJob, StoredState
from tickd.stores.contract import RECORD_CHECK_EVERY
from tickd.stores.sqlite.concurrency import open_gate
from tickd.stores.sqlite.flows import count, note_ending
from tickd.stores.sqlite.schema import HIDDEN, HIDDEN_LINE
from tickd.stores.sqlite.search import containing
from tickd.stores.sqlite.settling import end_job, free_key, write_fields
from tickd.stores.sqlite.wakeups import Wakeups

_PAGE = 500
_JOB = "queue, CAST(payload AS BLOB), attempt, bounces"
_STATE = f"CASE WHEN parked <= {HIDDEN} AND due > :now THEN 'delayed' ELSE 'ready' END"
# Each gives the fields of a `StoredJob`, and then its key for paging.
_WAITING = f"SELECT id, {_STATE}, {_JOB}, due, :now - due, '', x'', parked FROM waiting WHERE"
_RUNNING = f"SELECT id, 'running', {_JOB}, due, :now - due, '', x'', rowid FROM claims WHERE"
_FAILED = f"SELECT id, 'failed', {_JOB}, 0, 0, error, x'', rowid FROM failed WHERE"
_ENDED = """SELECT id, 'ended', '', x'', 0, 0, 0, 0, '', result, rowid FROM results
    WHERE +expires > :now AND"""
# One statement, so that a job that moves is seen in one place or the other.
_FIND = " UNION ALL ".join(f"{sql} id = :id" for sql in (_WAITING, _RUNNING, _FAILED, _ENDED))
_ALIAS = "SELECT owner FROM locks WHERE name = ?"
_BY_ROW = "rowid < :row AND {} ORDER BY rowid DESC LIMIT :page"
_IN_QUEUE = _BY_ROW.format(":queue IN ('', queue)")
_NEWEST = {
    "running": f"{_RUNNING} {_IN_QUEUE}",
    "failed": f"{_FAILED} {_IN_QUEUE}",
    "ended": f"{_ENDED} {_BY_ROW.format('true')}",
}
_PARKED = f"{_WAITING} queue = :queue AND (parked, due, id) > (:parked, :due, :id) AND"
_IN_LINE = f"{_WAITING} queue = :queue AND parked = :parked AND (due, id) > (:due, :id) AND"
_IN_ORDER = "ORDER BY parked, due, id LIMIT :page"
_CLAIMED = "SELECT unique_key, attempt FROM claims WHERE id = ?"
_TABLES = ("queued", "claims", "failed", "results", "flows")


class SqliteLookup:
    def __init__(self, database: Database, wakeups: Wakeups) -> None:
        self._database = database
        self._wakeups = wakeups

    def find(self, job_id: str) -> StoredJob | None:
        with self._database.read() as db:
            rows = db.execute(_FIND, {"id": job_id, "now": time.time()}).fetchall()
            while not rows and (alias := db.execute(_ALIAS, (f"alias:{job_id}",)).fetchall()):
                job_id = alias[0][0]
                rows = db.execute(_FIND, {"id": job_id, "now": time.time()}).fetchall()
            return _stored(db, rows[0]) if rows else None

    def alias(self, ids: Mapping[str, str], seconds: float) -> None:
        rows = [(f"alias:{job_id}", other, time.time() + seconds) for job_id, other in ids.items()]
        with self._database.write() as db:
            db.executemany("REPLACE INTO locks VALUES (?, ?, ?)", rows)

    def result(self, job_id: str) -> bytes | None:
        with self._database.read() as db:
            row = db.execute(
                "SELECT result FROM results WHERE id = ? AND expires > ?", (job_id, time.time())
            ).fetchone()
        return row[0] if row else None

    def listed(
        self, state: StoredState, queue: str = "", words: Sequence[str] = ()
    ) -> Iterator[StoredJob]:
        now = time.time()
        if state in _NEWEST:
            yield from self._pages(_NEWEST[state], now=now, queue=queue, row=2**62)
            return
        with self._database.read() as db:
            names = [name for (name,) in db.execute("SELECT name FROM queues ORDER BY name")]
        has_words, values = containing(words, "payload")
        for name in [queue] if queue else names:
            pages = partial(self._pages, now=now, queue=name, id="", **values)
            if state == "ready":
                yield from pages(
                    f"{_PARKED} {has_words} {_IN_ORDER}", parked=HIDDEN_LINE, due=1e300
                )
            after, condition = (0, "due <= :now") if state == "ready" else (now, "true")
            query = f"{_IN_LINE} {condition} AND {has_words} {_IN_ORDER}"
            lines = [pages(query, parked=line, due=after) for line in ("", HIDDEN_LINE)]
            yield from heapq.merge(*lines, key=attrgetter("due", "id"))

    def ids_starting(self, prefix: str, limit: int) -> list[str]:
        each = (f"SELECT id FROM {table} WHERE id >= :id AND id < :id || '~'" for table in _TABLES)
        with self._database.read() as db:
            query = f"SELECT DISTINCT id FROM ({' UNION ALL '.join(each)}) LIMIT :limit"
            return [job_id for (job_id,) in db.execute(query, {"id": prefix, "limit": limit})]

    def flow_ids(self, before: str, limit: int) -> list[str]:
        query = "SELECT id FROM flows WHERE id < ? ORDER BY id DESC LIMIT ?"
        with self._database.read() as db:
            return [flow for (flow,) in db.execute(query, (before, limit))]

    def cancel(
        self, results: Mapping[str, bytes], keep: float, only_unstarted: bool = False
    ) -> list[str]:
        to_wake: list[str] = []
        with self._database.write() as db:
            ids = [id_ for id_ in results if not only_unstarted or _is_unstarted(db, id_)]
            cancelled = [id_ for id_ in ids if _cancel(db, id_, results[id_], keep, to_wake)]
        self._wakeups.wake(set(to_wake))
        return cancelled

    def cancel_requests(self) -> set[str]:
        with self._database.read() as db:
            return {job_id for (job_id,) in db.execute("SELECT id FROM cancels")}

    def write_record(
        self, owner: str, claim: Claim, fields: Mapping[str, bytes], durable: bool = False
    ) -> bool:
        with self._database.write(durable) as db:
            held = db.execute(
                "SELECT 1 FROM claims WHERE (owner, place, id, attempt) = (?, ?, ?, ?)",
                (owner, claim.place, claim.id, claim.attempt),
            ).fetchone()
            if held:
                write_fields(db, claim.id, fields)
        return bool(held)

    def tidy(self) -> None:
        """Drop the records and cancel requests of jobs that are gone, so that no step has to."""
        now = time.time()
        with self._database.write(durable=False) as db:
            db.execute(f"DELETE FROM cancels WHERE {_is_in_none('cancels', 'queued')}")
            gone = _is_in_none("job_records", "queued", "failed", "results")
            db.execute(f"DELETE FROM job_records WHERE check_at <= ? AND {gone}", (now,))
            later = "UPDATE job_records SET check_at = ? WHERE check_at <= ?"
            db.execute(later, (now + RECORD_CHECK_EVERY, now))

    def _pages(self, query: str, /, **values: object) -> Iterator[StoredJob]:
        while True:
            with self._database.read() as db:
                rows = db.execute(query, values | {"page": _PAGE}).fetchall()
                jobs = [_stored(db, row) for row in rows]
            yield from jobs
            if len(rows) < _PAGE:
                return
            values.update(row=rows[-1][-1], parked=rows[-1][-1], due=jobs[-1].due, id=jobs[-1].id)


def _stored(db: Connection, row: Any) -> StoredJob:
    record = dict(db.execute("SELECT name, value FROM job_records WHERE id = ?", row[:1]))
    return StoredJob(*row[:-1], record=record)  # type: ignore[misc]


def _is_unstarted(db: Connection, job_id: str) -> bool:
    query = "SELECT 1 FROM queued WHERE id = ? AND attempt <= bounces"
    return bool(db.execute(query, (job_id,)).fetchone())


def _cancel(db: Connection, job_id: str, result: bytes, keep: float, to_wake: list[str]) -> bool:
    job = (job_id,)
    limits = "SELECT unique_key, gate, parked = line, attempt, flow FROM queued WHERE id = ?"
    if waiting := db.execute(limits, job).fetchone():
        key, gate, is_in_line, attempt, flow = waiting
        if flow:
            note_ending(db, flow, job_id, "cancelled", result)
            count(db, flow, ENDINGS["cancelled"])
        db.execute("DELETE FROM waiting WHERE id = ?", job)
        end_job(db, job_id, key, result, keep)
        if gate and is_in_line:  # It may have had its gate's turn, and no release would come.
            to_wake += open_gate(db, gate)
    elif running := db.execute(_CLAIMED, job).fetchone():
        key, attempt = running
        free_key(db, job_id, key)
        db.execute("REPLACE INTO cancels VALUES (?, ?, ?)", (job_id, keep, result))
    else:
        repeated = "SELECT 1 FROM results WHERE id = ? AND result = ?"
        return bool(db.execute(repeated, (job_id, result)).fetchone())
    if attempt:
        write_fields(db, job_id, {"attempt": b"%d" % attempt})
    return True


def _is_in_none(table: str, *indexed: str) -> str:
    """A condition: the row's job is not running, nor in any of these tables."""
    absent = (f"NOT EXISTS (SELECT 1 FROM {other} WHERE id = {table}.id)" for other in indexed)
    return " AND ".join(["id NOT IN (SELECT id FROM claims)", *absent])
