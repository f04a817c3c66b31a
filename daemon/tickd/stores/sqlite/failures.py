"""Failed jobs, on SQLite."""

import time

from tickd.disk.sqlite.database import Database
from tickd.model.job import Failure
from tickd.stores.sqlite.pushing import take_key
from tickd.stores.sqlite.wakeups import Wakeups

_FAILURES = """
    SELECT id, queue, CAST(payload AS BLOB), error, traceback, attempt, failed_at FROM failed"""


class SqliteFailures:
    def __init__(self, database: Database, wakeups: Wakeups) -> None:
        self._database = database
        self._wakeups = wakeups

    def newest(self, queue: str = "", limit: int = 0, offset: int = 0) -> list[Failure]:
        where = "WHERE queue = :queue" if queue else ""
        with self._database.read() as db:
            rows = db.execute(
                f"{_FAILURES} {where} ORDER BY failed_at DESC LIMIT :limit OFFSET :offset",
                {"queue": queue, "limit": limit or -1, "offset": offset},
            )
            return [Failure(*row) for row in rows]

    def find(self, job_id: str) -> Failure | None:
        with self._database.read() as db:
            row = db.execute(f"{_FAILURES} WHERE id = ?", (job_id,)).fetchone()
        return Failure(*row) if row else None

    def retry(self, job_id: str) -> bool:
        with self._database.write() as db:
            row = db.execute(
                "SELECT queue, unique_key FROM failed WHERE id = ?", (job_id,)
            ).fetchone()
            if row is None or (row[1] and take_key(db, row[1], job_id) != job_id):
                return False
            db.execute(
                """INSERT INTO waiting SELECT '', ?, id, queue, 0, 0, 0, 0, unique_key, gate, width,
                    payload FROM failed WHERE id = ?""",
                (time.time(), job_id),
            )
            db.execute("DELETE FROM failed WHERE id = ?", (job_id,))
            db.execute("DELETE FROM results WHERE id = ?", (job_id,))
        self._wakeups.wake([row[0]])
        return True

    def forget(self, job_id: str) -> bool:
        with self._database.write() as db:
            return bool(db.execute("DELETE FROM failed WHERE id = ?", (job_id,)).rowcount)

    def prune(self, older_than: float) -> int:
        before = time.time() - older_than
        with self._database.write() as db:
            return db.execute("DELETE FROM failed WHERE failed_at <= ?", (before,)).rowcount
