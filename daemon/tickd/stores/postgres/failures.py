"""Failed jobs, on PostgreSQL."""

from typing import Any

from tickd.model.job import Failure
from tickd.stores.postgres.client import Client

_FAILURES = "SELECT id, queue, payload, error, traceback, attempt, failed_at FROM tickd.failed"
_PRUNE = """
    WITH pruned AS (
        DELETE FROM tickd.failed WHERE id = ANY (ARRAY(
            SELECT id FROM tickd.failed WHERE failed_at <= (SELECT tickd.clock() - $1)
            LIMIT 5000 FOR UPDATE SKIP LOCKED))
        RETURNING 1)
    SELECT count(*) FROM pruned"""


class PostgresFailures:
    def __init__(self, client: Client) -> None:
        self._client = client

    def newest(self, queue: str = "", limit: int = 0, offset: int = 0) -> list[Failure]:
        sql = f"{_FAILURES} WHERE $1 = '' OR queue = $1 ORDER BY failed_at DESC LIMIT $2 OFFSET $3"
        return list(map(_failure, self._client.run(sql, queue, limit or None, offset, slow=True)))

    def find(self, job_id: str) -> Failure | None:
        return next(map(_failure, self._client.run(f"{_FAILURES} WHERE id = $1", job_id)), None)

    def retry(self, job_id: str) -> bool:
        return bool(self._client.value("SELECT tickd.retry($1)", job_id))

    def forget(self, job_id: str) -> bool:
        return bool(self._client.run("DELETE FROM tickd.failed WHERE id = $1 RETURNING 1", job_id))

    def prune(self, older_than: float) -> int:
        total = 0
        while count := self._client.value(_PRUNE, older_than, slow=True):
            total += count
        return total


def _failure(row: tuple[Any, ...]) -> Failure:
    job_id, queue, payload, error, traceback, attempts, failed_at = row
    return Failure(job_id, queue, payload, error.decode(), traceback.decode(), attempts, failed_at)
