"""A job with `max_crashes=1` that has started fails, however its worker ends."""

import os
import signal

import pytest

from support.waiting import alive, until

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
