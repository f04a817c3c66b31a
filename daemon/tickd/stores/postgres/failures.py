"""Failed jobs, on PostgreSQL."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from tickd.model.job import Failure
from tickd.stores.contract import BULK
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.search import containing, patterns

_PAGE = 500
_FAILURES = "SELECT id, queue, payload, error, {}, attempt, failed_at FROM tickd.failed"
_IN_QUEUE = "($1 = '' OR queue = $1)"
_NEWEST = f"""{_FAILURES.format("''::bytea")}
    WHERE {_IN_QUEUE} AND (failed_at, id) < ($2, $3) AND {containing("payload || error", "$4")}
    ORDER BY failed_at DESC, id DESC LIMIT {_PAGE}"""
# One value, since the driver takes longer over a row than the server does.
_IDS = f"SELECT string_agg(id, ' ' ORDER BY failed_at, id) FROM tickd.failed WHERE {_IN_QUEUE}"
_DELETE = """
    WITH deleted AS (DELETE FROM tickd.failed WHERE id = ANY (ARRAY({})) RETURNING 1)
    SELECT count(*) FROM deleted"""
_FORGET = _DELETE.format(
    "SELECT id FROM tickd.failed WHERE id = ANY ($1::text[]) ORDER BY id FOR UPDATE"
)
_PRUNE = _DELETE.format(
    f"""SELECT id FROM tickd.failed WHERE failed_at <= (SELECT tickd.clock() - $1)
    ORDER BY failed_at LIMIT {BULK} FOR UPDATE SKIP LOCKED"""
)


class PostgresFailures:
    def __init__(self, client: Client) -> None:
        self._client = client

    def newest(self, queue: str = "", words: Sequence[str] = ()) -> Iterator[Failure]:
        last = (math.inf, "")
        while True:
            rows = self._client.run(_NEWEST, queue, *last, patterns(words), slow=True)
            yield from (page := list(map(_failure, rows)))
            if len(page) < _PAGE:
                return
            last = (page[-1].failed_at, page[-1].id)

    def ids(self, queue: str = "") -> list[str]:
        return str(self._client.value(_IDS, queue, slow=True) or "").split()

    def count(self, queue: str = "") -> int:
        sql = f"SELECT count(*) FROM tickd.failed WHERE {_IN_QUEUE}"
        return int(self._client.value(sql, queue, slow=True) or 0)

    def find(self, job_id: str) -> Failure | None:
        rows = self._client.run(f"{_FAILURES.format('traceback')} WHERE id = $1", job_id)
        return _failure(rows[0]) if rows else None

    def retry(self, ids: Sequence[str]) -> int:
        return int(self._client.value("SELECT tickd.retry($1)", list(ids), slow=len(ids) > 1))

    def forget(self, ids: Sequence[str]) -> int:
        return int(self._client.value(_FORGET, list(ids), slow=len(ids) > 1) or 0)

    def prune(self, older_than: float) -> int:
        return int(self._client.value(_PRUNE, older_than, slow=True) or 0)


def _failure(row: tuple[Any, ...]) -> Failure:
    job_id, queue, payload, error, traceback, attempts, failed_at = row
    return Failure(job_id, queue, payload, error.decode(), traceback.decode(), attempts, failed_at)
