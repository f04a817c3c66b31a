"""A job with `max_crashes=1` that has started fails, however its worker ends."""

import os
import signal

import pytest

from support.waiting import alive, until
from tickd.model.ids import new_id
from tickd.model.job import NewJob
from tickd.stores.urls import open_store

FULL = 2  # SQLite's number for syncing each commit.
APP = """
@job(max_crashes=1)
def pay(): note("paid", os.getpid()); hold()

@job
def usual(): note("began"); hold()

@on(JobFailed)
def hear(event): note("heard", event.job)
"""


@pytest.mark.parametrize("concurrency", [1, 10])
@pytest.mark.parametrize("how", ["shutdown", "worker killed", "host lost"])
def test_it_fails_and_an_ordinary_job_runs_again(project, on_each_store, concurrency, how):
    pool = f"[workers.default]\nprocesses = {2 if concurrency == 1 else 1}\n"
    project.app(APP, f"shutdown_timeout = 0.1\nlease = 2\n{pool}concurrency = {concurrency}")
    project.dispatch("pay.dispatch(); usual.dispatch()")
    supervisor = project.start()
    project.wait_for_lines("paid")
    project.wait_for_lines("began")
    workers = [event["pid"] for event in supervisor.events("worker.started")]
    if how == "shutdown":
        supervisor.stop()
    else:
        if how == "host lost":
            supervisor.kill()
        for pid in workers:
            os.kill(pid, signal.SIGKILL)
    until(lambda: not any(map(alive, workers)))
    project.open_gate()
    if how != "worker killed":
        supervisor = project.start()
    supervisor.wait_for("job.processed", job="app.usual", attempt=2)
    assert project.wait_for_lines("heard") == ["app.pay"]
    (failed,) = project.json("failed", "list")
    assert ("the shutdown ran out of time" in failed["error"]) == (how == "shutdown")
    assert len(project.lines("paid")) == 1


@pytest.mark.parametrize(
    ("keys", "body"),
    [
        ("timeout = 0.2\nkill_after = 0.2", "sum(range(10**15))"),
        ("kill_memory = 100", "data = b'x' * 150 * 2**20; hold()"),
    ],
    ids=["timeout", "memory"],
)
def test_its_tries_do_not_apply_once_it_is_killed_at_a_limit(project, keys, body):
    project.app(f"@job(max_crashes=1)\ndef pay(): {body}", f"[workers.default]\ntries = 3\n{keys}")
    project.dispatch("pay.dispatch()")
    assert project.start().wait_for("job.failed")["attempt"] == 1


def test_on_sqlite_its_claim_is_synced_to_disk(tmp_path):
    store = open_store(f"sqlite://{tmp_path}/store.db", "test")
    store.jobs.push([NewJob(new_id(), "default", b"{}")])
    (claim,) = store.jobs.step("owner", [], [0], ["default"], 30).claims

    def last_commit():
        with store.jobs._database.read() as db:
            return db.execute("PRAGMA synchronous").fetchone()[0], db.total_changes

    syncing, changes = last_commit()
    assert syncing < FULL and store.jobs.confirm("owner", claim)
    assert last_commit() == (FULL, changes + 1)
    store.close()


def test_one_that_has_ended_while_the_store_was_away_is_not_repeated_either(project, redis_server):
    project.env["TICKD_STORE"] = redis_server.url
    project.app(APP, "shutdown_timeout = 0.1\nlease = 2\n[workers.default]")
    project.dispatch("pay.dispatch()")
    supervisor = project.start()
    project.wait_for_lines("paid")
    redis_server.kill()
    project.open_gate()
    supervisor.wait_for("job.processed")
    supervisor.send(signal.SIGTERM)
    supervisor.wait_for("worker.exited")
    redis_server.start()
    supervisor.wait()
    project.start()
    assert project.wait_for_lines("heard") == ["app.pay"]
    assert len(project.lines("paid")) == 1
