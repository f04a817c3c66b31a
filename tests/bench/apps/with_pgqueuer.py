import asyncio
from functools import cache

import asyncpg
import uvloop
from pgqueuer import PgQueuer, Queries

from bench.apps.waiting import wait_and_note
from bench.apps.work import STORE, append_line

_loop = asyncio.Runner()


async def run_worker():
    queuer = PgQueuer.from_asyncpg_connection(await asyncpg.connect(STORE))

    @queuer.entrypoint("work")
    async def work(job):
        if job.payload:
            append_line(job.payload.decode())
        else:
            await wait_and_note()

    await queuer.run(batch_size=50, max_concurrent_tasks=100)  # It takes at most half at once.


@cache
def _queries():
    queries = Queries.from_asyncpg_connection(_loop.run(asyncpg.connect(STORE)))
    if not _loop.run(queries.has_table("pgqueuer")):
        _loop.run(queries.install())
    return queries


def send(sent):
    _loop.get_loop().run_until_complete(_queries().enqueue("work", str(sent).encode()))


def send_many(calls):
    _loop.run(_queries().enqueue(["work"] * len(calls), [None] * len(calls), [0] * len(calls)))


if __name__ == "__main__":
    uvloop.run(run_worker())  # As its own command does.
