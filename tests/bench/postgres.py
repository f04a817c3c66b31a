"""What time does to a PostgreSQL store: dead rows under a steady load, and an old snapshot."""

import time
from statistics import median

from bench.rig import new_database, scratch, timed
from support.one_place import step_once
from tickd.model.ids import new_ids
from tickd.model.job import NewJob, Outcome
from tickd.stores.urls import open_store

_PAYLOAD = b'{"v":1,"job":"app.work","args":[12345]}'
_RATE, _MINUTES = 1000, 8
_SIZE = """
    SELECT sum(pg_total_relation_size(oid)) FROM pg_class
    WHERE relkind = 'r' AND relnamespace = 'tickd_production'::regnamespace"""


def megabytes(database):
    return float(database.sql(_SIZE)[0][0]) / 2**20


def _push(store, count):
    store.jobs.push([NewJob(job_id, "default", _PAYLOAD) for job_id in new_ids(count)])


def steady_load():
    """The tables' largest size in each minute, with their indexes."""
    with new_database() as database, scratch() as project:
        project.app("@job\ndef work(n): pass", f'store = "{database.url}"\n[workers.default]')
        project.start()
        store, sizes, began = open_store(database.url, "tickd:production"), {}, time.monotonic()
        for tick in range(_MINUTES * 600):
            time.sleep(max(began + tick / 10 - time.monotonic(), 0))
            _push(store, _RATE // 10)
            if tick % 50 == 49:
                minute = f"The tables at {_RATE:,} jobs a second, in minute {tick // 600 + 1}, MB"
                sizes[minute] = max(sizes.get(minute, 0), megabytes(database))
        return sizes | {"Jobs that were waiting at the end": float(store.jobs.stats()[0].ready)}


def old_snapshot(count=200_000, part=10_000):
    """A claim's cost while a transaction that began before the first job stays open."""
    with new_database() as database, database.connect() as old:
        store, outcome = open_store(database.url, "tickd:production"), None

        def claim():
            nonlocal outcome
            outcome = Outcome(step_once(store.jobs, "w", outcome, ["default"]), "done")

        old.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        _push(store, count)
        busy = [timed(lambda: [claim() for _ in range(part)]) / part for _ in range(count // part)]
        was_idle = []
        for _ in range(9):
            step_once(store.jobs, "w", outcome, ["default"])
            _push(store, 1)
            outcome = None
            was_idle.append(timed(claim))
        return {
            f"With an old snapshot, a claim among the first {part:,} of {count:,}, µs": busy[0]
            * 1e6,
            "Among the last, µs": busy[-1] * 1e6,
            "After them, the claim of a worker that was idle, µs": median(was_idle) * 1e6,
        }
