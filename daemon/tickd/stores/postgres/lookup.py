"""Jobs by id, on PostgreSQL."""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import Any

from msgspec.structs import replace

from tickd.model.job import Claim, StoredJob, StoredState
from tickd.stores.app_transactions import SUCCESSOR
from tickd.stores.postgres.arrivals import place_arrivals, successors_of
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.search import containing, patterns
from tickd.stores.postgres.values import Json, Value

_PAGE = 500
_NOW = "WITH asked AS (SELECT tickd.clock() AS now)"
_RECORD = """
    ARRAY(SELECT name FROM tickd.records WHERE id = job.id ORDER BY name),
    ARRAY(SELECT value FROM tickd.records WHERE id = job.id ORDER BY name)"""
# Each gives the fields of a `StoredJob`, with its record as names and values.
_LIVE_FIELDS = f"""id,
        CASE WHEN line IS NULL THEN 'running' WHEN due > (TABLE asked) THEN 'delayed'
            ELSE 'ready' END,
        queue, payload, attempt, bounces, due, (TABLE asked) - due, ''::bytea, ''::bytea,
        {_RECORD}"""
_LIVE = f"SELECT {_LIVE_FIELDS} FROM tickd.jobs AS job WHERE"
_FAILED = f"""
    SELECT id, 'failed', queue, payload, attempt, bounces, 0::float8, 0::float8, error, ''::bytea,
        {_RECORD}
    FROM tickd.failed AS job WHERE"""
_ENDED = f"""
    SELECT id, 'ended', '', ''::bytea, 0, 0, 0::float8, 0::float8, ''::bytea, result, {_RECORD}
    FROM tickd.results AS job WHERE expires > (TABLE asked) AND"""
# One statement, so that a job that moves is seen in one place or the other.
_FIND = _NOW + " UNION ALL ".join(f"{sql} id = $1" for sql in (_LIVE, _FAILED, _ENDED))
_SUCCESSOR = "(SELECT job FROM tickd.aliases WHERE id = $1)"
_FIND_WITH_SUCCESSOR = _FIND + "".join(
    f" UNION ALL {sql} id = {_SUCCESSOR}" for sql in (_LIVE, _FAILED, _ENDED)
)
_RESULT = "SELECT result FROM tickd.results WHERE id = $1 AND expires > tickd.clock()"
_ALIAS = """
    WITH new (id, job) AS (SELECT * FROM unnest($1::text[], $2::text[])),
    passed_on AS (UPDATE tickd.aliases SET job = new.job FROM new WHERE aliases.job = new.id)
    INSERT INTO tickd.aliases TABLE new ON CONFLICT DO NOTHING"""
_BY_ID = f"id < $1 ORDER BY id DESC LIMIT {_PAGE}"
# Asked for directly, they would be looked for among all waiting jobs, in the order of ids.
_IS_RUNNING = "id = ANY (ARRAY(SELECT id FROM tickd.jobs WHERE owner IS NOT NULL))"
_NEWEST = {
    "running": f"{_NOW} {_LIVE} {_IS_RUNNING} AND $2 IN ('', queue) AND {_BY_ID}",
    "failed": f"{_NOW} {_FAILED} $2 IN ('', queue) AND {_BY_ID}",
    "ended": f"{_NOW} {_ENDED} $2::text IS NOT NULL AND {_BY_ID}",
}
_IN_LINE = f"""{_NOW} {_LIVE} line = $1 AND queue = $2 AND (due, id) > ($3, $4) AND due <= $5
    AND {containing("payload", "$6")} ORDER BY due, id LIMIT {_PAGE}"""
# The lines of parked jobs start with "=". There may be one for each of a million keys.
_PARKED = f"""{_NOW} SELECT line, {_LIVE_FIELDS} FROM tickd.jobs AS job
    WHERE (line, queue, due, id) > ($1, $2, $3, $4) AND line < '>'
    AND $5 IN ('', queue) AND {containing("payload", "$6")}
    ORDER BY line, queue, due, id LIMIT {_PAGE}"""
# The others: one look into the index for each that has a job, and not one for each job.
_LINES = """
    WITH RECURSIVE lines (line, queue) AS (
        SELECT line COLLATE "C", '' COLLATE "C" FROM unnest(ARRAY['', '?', '+']) AS line
        UNION ALL SELECT lines.line, next.queue FROM lines, LATERAL (
            SELECT queue FROM tickd.jobs WHERE line = lines.line AND queue > lines.queue
            ORDER BY queue LIMIT 1) AS next)
    SELECT queue, line, tickd.clock() FROM lines WHERE queue > '' AND $1 IN ('', queue)
    ORDER BY queue"""
_STARTING = " UNION ".join(
    f"(SELECT id FROM tickd.{table} WHERE id >= $1 AND id < $1 || '~' ORDER BY id LIMIT $2)"
    for table in ("jobs", "failed", "results", "flows")
)


class PostgresLookup:
    def __init__(self, client: Client) -> None:
        self._client = client

    def find(self, job_id: str) -> StoredJob | None:
        """A job that has ended gives way to a successor, which a transaction's dispatch made.

        A failed one only names it, since the operator must still be able to look at the failure.
        """
        own, successor = self._with_successor(job_id)
        if own and successor and own.state == "failed":
            return replace(own, record=own.record | {SUCCESSOR: successor.id.encode()})
        return own if own and own.state != "ended" else successor or own

    def alias(self, ids: Mapping[str, str], seconds: float) -> None:
        """Here an alias lasts for as long as its job."""
        if self._client.version >= 2:
            self._client.run(_ALIAS, list(ids), list(ids.values()))

    def result(self, job_id: str) -> bytes | None:
        result: bytes | None = self._client.value(_RESULT, job_id)
        if result or successors_of(self._client, [job_id]):
            _, successor = self._with_successor(job_id)
            if successor:
                return successor.result or None
        return result

    def listed(
        self, state: StoredState, queue: str = "", words: Sequence[str] = ()
    ) -> Iterator[StoredJob]:
        if state in _NEWEST:
            return self._newest(_NEWEST[state], queue)
        place_arrivals(self._client)
        return self._waiting(state, queue, patterns(words))

    def ids_starting(self, prefix: str, limit: int) -> list[str]:
        return [job_id for (job_id,) in self._client.run(f"{_STARTING} LIMIT $2", prefix, limit)]

    def flow_ids(self, before: str, limit: int) -> list[str]:
        sql = "SELECT id FROM tickd.flows WHERE id < $1 ORDER BY id DESC LIMIT $2"
        return [flow for (flow,) in self._client.run(sql, before, limit)]

    def cancel(
        self, results: Mapping[str, bytes], keep: float, only_unstarted: bool = False
    ) -> list[str]:
        successors = {} if only_unstarted else successors_of(self._client, results)
        theirs = {job: results[job_id] for job_id, job in successors.items()}
        sql, data = "SELECT * FROM tickd.cancel($1, $2, $3)", Json.of({**theirs, **results})
        rows = self._client.run(sql, data, keep, only_unstarted, slow=len(results) > 1)
        ended = {job_id for (job_id,) in rows}
        return [job_id for job_id in results if job_id in ended]

    def cancel_requests(self) -> set[str]:
        return {job_id for (job_id,) in self._client.run("SELECT id FROM tickd.cancels")}

    def write_record(
        self, owner: str, claim: Claim, fields: Mapping[str, bytes], durable: bool = False
    ) -> bool:
        sql = "SELECT tickd.write_record($1, $2, $3, $4, $5, $6)"
        held = (owner, claim.id, claim.place, claim.attempt)
        return bool(self._client.value(sql, *held, Json.of(dict(fields)), durable))

    def _with_successor(self, job_id: str) -> tuple[StoredJob | None, StoredJob | None]:
        place_arrivals(self._client)
        sql = _FIND_WITH_SUCCESSOR if self._client.version >= 2 else _FIND
        jobs = map(_stored, self._client.run(sql, job_id, often=True))
        by_id = {job.id: job for job in sorted(jobs, key=lambda job: job.state != "ended")}
        return by_id.pop(job_id, None), next(iter(by_id.values()), None)

    def _newest(self, sql: str, queue: str) -> Iterator[StoredJob]:
        before = "~"
        while jobs := self._page(sql, before, queue):
            yield from jobs
            before = jobs[-1].id

    def _waiting(self, state: StoredState, queue: str, wanted: list[str]) -> Iterator[StoredJob]:
        def in_line(name: str, line: str, now: float) -> Iterator[StoredJob]:
            after, up_to = (now, math.inf) if state == "delayed" else (0, now)
            after_id = "~"
            while True:
                yield from (
                    jobs := self._page(_IN_LINE, line, name, after, after_id, up_to, wanted)
                )
                if len(jobs) < _PAGE:
                    return
                after, after_id = jobs[-1].due, jobs[-1].id

        if state == "ready":
            yield from self._parked(queue, wanted)
        for _, lines in groupby(self._client.run(_LINES, queue), key=itemgetter(0)):
            each = [in_line(*line) for line in lines]
            yield from heapq.merge(*each, key=attrgetter("due", "id"))

    def _parked(self, queue: str, wanted: list[str]) -> Iterator[StoredJob]:
        last = ("=", "", 0.0, "")
        while rows := self._client.run(_PARKED, *last, queue, wanted, slow=True):
            yield from (jobs := [_stored(row[1:]) for row in rows])
            last = (rows[-1][0], jobs[-1].queue, jobs[-1].due, jobs[-1].id)

    def _page(self, sql: str, *values: Value) -> list[StoredJob]:
        return list(map(_stored, self._client.run(sql, *values, slow=True)))


def _stored(row: tuple[Any, ...]) -> StoredJob:
    *fields, error, result, names, values = row
    record = dict(zip(names, values, strict=True))
    return StoredJob(*fields, error=error.decode(), result=result, record=record)  # type: ignore[misc]
