"""The least that a queue can do on psycopg: one table, and one statement to settle and claim."""

import asyncio
import os
from functools import cache

import psycopg

from bench.apps.waiting import wait_and_note
from bench.apps.work import STORE, append_line

_TABLE = """
    CREATE TABLE IF NOT EXISTS bare (
        id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, owner int, sent float8);
    CREATE INDEX IF NOT EXISTS bare_ready ON bare (id) WHERE owner IS NULL"""
_SESSION = "SET synchronous_commit = off; SET enable_seqscan = off; SET enable_bitmapscan = off"
_STEP = """
    WITH done AS (DELETE FROM bare WHERE id = ANY (%s::bigint[]))
    UPDATE bare SET owner = pg_backend_pid() WHERE id = ANY (ARRAY(
        SELECT id FROM bare WHERE owner IS NULL ORDER BY id LIMIT %s FOR UPDATE SKIP LOCKED))
    RETURNING id, sent"""


@cache
def _cursor():
    return psycopg.connect(STORE, autocommit=True).execute(_TABLE)


def send(sent):
    _cursor().execute("INSERT INTO bare (sent) VALUES (%s)", [sent])


def send_many(calls):
    _cursor().execute("INSERT INTO bare (sent) SELECT 0 FROM generate_series(1, %s)", [len(calls)])


def one_at_a_time():
    cursor, done = psycopg.connect(STORE, autocommit=True).execute(_SESSION), "{}"
    while row := cursor.execute(_STEP, [done, 1], prepare=True).fetchone():
        append_line(row[1])
        done = f"{{{row[0]}}}"


async def many_at_once(places):
    connection = await psycopg.AsyncConnection.connect(STORE, autocommit=True)
    cursor, done, has_ended, running = (
        await connection.execute(_SESSION),
        [],
        asyncio.Event(),
        set(),
    )

    async def run(job_id):
        await wait_and_note()
        done.append(str(job_id))
        running.remove(asyncio.current_task())
        has_ended.set()

    while True:
        values = ["{" + ",".join(done) + "}", places - len(running)]
        done.clear()
        has_ended.clear()
        rows = await (await cursor.execute(_STEP, values, prepare=True)).fetchall()
        running.update(asyncio.create_task(run(job_id)) for job_id, _ in rows)
        await has_ended.wait()


if __name__ == "__main__":
    if (places := int(os.environ["BENCH_PLACES"])) == 1:
        one_at_a_time()
    else:
        asyncio.run(many_at_once(places))
