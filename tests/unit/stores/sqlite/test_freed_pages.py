"""With an SQLite that overwrites what it deletes, as Debian's does."""

import psutil
import pytest

from support.one_place import step_once
from tickd.disk.sqlite.database import close_databases
from tickd.model.ids import new_ids
from tickd.model.job import NewJob, Outcome
from tickd.stores.sqlite.store import SqliteStore


@pytest.fixture
def store(tmp_path):
    store = SqliteStore(str(tmp_path / "store.db"))
    with store._database.write() as db:
        db.execute("PRAGMA secure_delete = ON")
    return store


def failed_with(store, traceback, count):
    ids = list(new_ids(count))
    store.jobs.push([NewJob(job_id, "default", b"{}") for job_id in ids])
    for _ in ids:
        claim = step_once(store.jobs, "w", None, ["default"], 30)
        store.jobs.settle("w", [Outcome(claim, "failed", 0, "KeyError", traceback)])
    return ids


def test_a_retry_does_not_write_over_the_tracebacks(store):
    ids = failed_with(store, "x" * 50_000, 20)
    with store._database.read() as db:
        db.execute("PRAGMA wal_checkpoint")
    before = psutil.Process().io_counters().write_chars
    assert store.failures.retry(ids) == 20
    assert psutil.Process().io_counters().write_chars - before < 200_000


def test_a_forgotten_job_is_still_overwritten_after_a_retry(store, tmp_path):
    secret, other = failed_with(store, "private " * 5000, 1), failed_with(store, "", 1)
    store.failures.retry(other)
    store.failures.forget(secret)
    close_databases()
    assert b"private" not in (tmp_path / "store.db").read_bytes()
