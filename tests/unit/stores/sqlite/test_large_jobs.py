"""On SQLite, large jobs come back whole, leave nothing behind, and slow no other queue."""

import sqlite3
from contextlib import closing

import pytest

from support.one_place import step_once
from tickd.disk.sqlite.database import Database
from tickd.model.ids import new_id
from tickd.model.job import NewJob, Outcome
from tickd.stores.sqlite.schema import LARGE_PAYLOAD, STORE
from tickd.stores.sqlite.store import SqliteStore

LARGE = b"x" * 500_000


def pages_read_by_small_jobs(store):
    """Counted as system calls, which unlike time are the same on any machine."""

    def reads():
        with open("/proc/thread-self/io") as counters:
            return int(dict(line.split(": ") for line in counters)["syscr"])

    store.jobs.push([NewJob(new_id(), "default", b"small") for _ in range(100)])
    outcome, before = None, reads()
    for _ in range(100):
        with store._database.read() as db:
            db.execute("PRAGMA shrink_memory")  # As another worker's commit does.
        outcome = Outcome(step_once(store.jobs, "small", outcome, ["default"], 30), "done")
    store.jobs.settle("small", [outcome])
    return reads() - before


@pytest.mark.parametrize("written_by", [STORE, STORE._replace(additions=())], ids=["now", "1"])
def test_large_jobs_that_wait_or_run_cost_small_ones_little(tmp_path, written_by):
    alone = pages_read_by_small_jobs(SqliteStore(str(tmp_path / "alone")))
    with Database(str(tmp_path / "beside"), written_by).write() as db:
        rows = [(new_id(), queue, LARGE) for queue in ("a", "z") for _ in range(10)]
        db.executemany("INSERT INTO waiting VALUES ('', 1, ?, ?, 0, 0, 0, 0, '', '', 0, ?)", rows)
    beside = SqliteStore(str(tmp_path / "beside"))
    assert [step_once(beside.jobs, owner, None, [owner], 30).payload for owner in "az"] == [
        LARGE
    ] * 2
    assert pages_read_by_small_jobs(beside) < 2 * alone


@pytest.mark.parametrize("size", [0, LARGE_PAYLOAD, LARGE_PAYLOAD + 1])
def test_a_payload_outlasts_every_move_and_goes_with_its_job(tmp_path, size):
    store, payload = SqliteStore(str(tmp_path / "store")), b"x" * size
    store.jobs.push([NewJob(new_id(), "q", payload, gate="g", width=1) for _ in range(2)])
    claims = [step_once(store.jobs, "w", None, ["q"], 30)]
    step_once(store.jobs, "parks the second", None, ["q"], 30)
    for kind in ("again", "failed"):
        claims.append(step_once(store.jobs, "w", Outcome(claims[-1], kind), ["q"], 30))
    assert store.failures.retry([claims[1].id])
    claims.append(step_once(store.jobs, "w", Outcome(claims[-1], "done"), ["q"], 30))
    assert store.jobs.settle("w", [Outcome(claims[-1], "done")])
    assert [claim.payload for claim in claims] == [payload] * 4
    with closing(sqlite3.connect(tmp_path / "store")) as db:
        assert db.execute("SELECT id FROM payloads UNION SELECT id FROM queued").fetchall() == []
