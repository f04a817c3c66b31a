"""Failed jobs, on SQLite."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from sqlite3 import Connection
from typing import NamedTuple

from tickd.disk.sqlite.database import Database
from tickd.model.job import Failure
from tickd.stores.contract import BULK
from tickd.stores.sqlite.batches import EACH, as_json
from tickd.stores.sqlite.pushing import take_key
from tickd.stores.sqlite.schema import LARGE_PAYLOAD
from tickd.stores.sqlite.search import containing
from tickd.stores.sqlite.wakeups import Wakeups

_PAGE = 500
_FAILURES = "SELECT id, queue, CAST(payload AS BLOB), error, {}, attempt, failed_at FROM failed"
_AFRESH = f"""SELECT '', ?, id, queue, 0, 0, 0, 0, unique_key, gate, width, payload{{}}
    FROM failed WHERE id IN {EACH}"""
_QUEUE_ANY = f"INSERT INTO waiting {_AFRESH.format('')}"
# A small job that is not hidden needs none of that view's triggers, which take half of the time.
_QUEUE_PLAIN = "INSERT INTO queued " + _AFRESH.format(", '', '', 0, 0")
_TO_RETRY = f"""
    SELECT failed.id, queue, unique_key,
        length(payload) <= {LARGE_PAYLOAD} AND failed.id NOT IN (SELECT id FROM failed_terms)
    FROM json_each(?) CROSS JOIN failed ON failed.id = value"""
_PRUNE = f"""
    DELETE FROM failed WHERE rowid IN (
        SELECT rowid FROM failed WHERE failed_at <= ? ORDER BY failed_at LIMIT {BULK})"""


class _Found(NamedTuple):
    id: str
    queue: str
    key: str
    is_plain: bool


class SqliteFailures:
    def __init__(self, database: Database, wakeups: Wakeups) -> None:
        self._database = database
        self._wakeups = wakeups

    def newest(self, queue: str = "", words: Sequence[str] = ()) -> Iterator[Failure]:
        has_words, values = containing(words, "error", "payload")
        query = f"""{_FAILURES.format("''")}
            WHERE {_in(queue)} AND (failed_at, id) < (:at, :id) AND {has_words}
            ORDER BY failed_at DESC, id DESC LIMIT {_PAGE}"""
        values |= {"queue": queue, "at": math.inf, "id": ""}
        while True:
            with self._database.read() as db:
                page = [Failure(*row) for row in db.execute(query, values)]
            yield from page
            if len(page) < _PAGE:
                return
            values.update(at=page[-1].failed_at, id=page[-1].id)

    def ids(self, queue: str = "") -> list[str]:
        query = f"SELECT id FROM failed WHERE {_in(queue)} ORDER BY failed_at, id"
        with self._database.read() as db:
            return [job_id for (job_id,) in db.execute(query, {"queue": queue})]

    def count(self, queue: str = "") -> int:
        query = f"SELECT count(*) FROM failed WHERE {_in(queue)}"
        with self._database.read() as db:
            return int(db.execute(query, {"queue": queue}).fetchone()[0])

    def find(self, job_id: str) -> Failure | None:
        with self._database.read() as db:
            row = db.execute(f"{_FAILURES.format('traceback')} WHERE id = ?", (job_id,)).fetchone()
        return Failure(*row) if row else None

    def retry(self, ids: Sequence[str]) -> int:
        with self._database.write() as db:
            found = [_Found(*row) for row in db.execute(_TO_RETRY, (as_json(ids),)).fetchall()]
            jobs = [j for j in found if not j.key or take_key(db, j.key, j.id) == j.id]
            now, all_ids = time.time(), as_json([job.id for job in jobs])
            db.execute(_QUEUE_PLAIN, (now, as_json([job.id for job in jobs if job.is_plain])))
            db.execute(_QUEUE_ANY, (now, as_json([job.id for job in jobs if not job.is_plain])))
            with _without_zeroing(db):
                db.execute(f"DELETE FROM failed WHERE id IN {EACH}", (all_ids,))
            db.execute(f"DELETE FROM results WHERE id IN {EACH}", (all_ids,))
        self._wakeups.wake({job.queue for job in jobs})
        return len(jobs)

    def forget(self, ids: Sequence[str]) -> int:
        with self._database.write() as db:
            return db.execute(f"DELETE FROM failed WHERE id IN {EACH}", (as_json(ids),)).rowcount

    def prune(self, older_than: float) -> int:
        with self._database.write() as db:
            return db.execute(_PRUNE, (time.time() - older_than,)).rowcount


@contextmanager
def _without_zeroing(db: Connection) -> Iterator[None]:
    """Debian's SQLite overwrites each page that it frees, which triples the writes of a retry."""
    (zeroes,) = db.execute("PRAGMA secure_delete").fetchone()
    db.execute("PRAGMA secure_delete = OFF")
    try:
        yield
    finally:
        db.execute(f"PRAGMA secure_delete = {zeroes}")


def _in(queue: str) -> str:
    return "queue = :queue" if queue else "true"
