"""One job never idles a pool: not in a worker that is leaving, and not when it runs alone."""

import os
import signal

import pytest

from support.waiting import alive, until

APP = """
import asyncio, urllib.request

@job
async def long(gate="gate"): note("began", os.getpid()); await ahold(gate)

@job
def short(): note("ran", os.getpid())

@job(max_crashes=1)
def payment(gate="paid"): note("paying", os.getpid()); hold(gate)
"""
POOL = "[workers.default]\nconcurrency = 10\ntimeout = 600\n"


def restart(project, supervisor):
    count = len(supervisor.events("supervisor.ready"))
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", count + 1)


@pytest.mark.parametrize(
    ("reason", "keys", "trouble"),
    [
        ("restart", "", "pass"),
        ("reload", "", "pass"),
        ("signal", "", "os.kill(os.getpid(), 15)"),
        ("max_jobs", "max_jobs = 2", "pass"),
        ("max_time", "max_time = 2", "time.sleep(2)"),
        ("memory", "memory = 100", "sys.leak = b'x' * 150 * 2**20"),
        ("timeout", "", "while True: time.sleep(0.01)"),
        ("stop_worker", "", "current_job().stop_worker()"),
    ],
)
def test_the_new_worker_starts_while_the_old_one_finishes(project, reason, keys, trouble):
    timeout = 0.2 if reason == "timeout" else 600
    project.app(f"{APP}@job(timeout={timeout})\ndef trouble():\n    {trouble}", POOL + keys)
    project.dispatch("long.dispatch(); trouble.dispatch()")
    supervisor = project.start()
    (old,) = project.wait_for_lines("began")
    if reason == "restart":
        restart(project, supervisor)
    elif reason == "reload":
        supervisor.send(signal.SIGHUP)
    supervisor.wait_for("worker.started", 2)
    project.dispatch("short.dispatch()")
    assert project.wait_for_lines("ran") != [old] and alive(old)
    project.open_gate()
    supervisor.wait_for("job.processed", job="app.long", attempt=1)
    exited = supervisor.wait_for("worker.exited", pid=int(old))
    assert exited["reason"] == {"restart": "asked", "reload": "asked"}.get(reason, reason)


def test_so_it_does_while_a_job_blocks_the_event_loop_for_long(project):
    project.app(APP + "@job\nasync def blocks(): note('began'); hold()", POOL)
    project.dispatch("blocks.dispatch()")
    supervisor = project.start()
    supervisor.wait_for("worker.blocked")
    project.dispatch("short.dispatch()")
    project.wait_for_lines("ran")
    project.open_gate()
    supervisor.wait_for("job.processed", job="app.blocks", attempt=1)
    assert supervisor.wait_for("worker.exited")["reason"] == "asked"


def test_their_number_is_bounded_and_a_pool_that_waits_says_so(project):
    project.app(APP, POOL + "max_jobs = 1\nextra_processes = 2")
    project.dispatch("long.dispatch('first'); long.dispatch_many([()] * 5)")
    supervisor = project.start()
    assert "it has 3 workers" in supervisor.wait_for("pool.stalled")["error"]
    assert len(project.lines("began")) == len(supervisor.events("worker.started")) == 3
    assert "takes no jobs" in project.tickd("status", code=None).stdout
    project.open_gate("first")
    project.wait_for_lines("began", 4)
    project.open_gate()
    supervisor.wait_for("job.processed", 6)
    until(lambda: project.json("status", code=None)["problems"] == [])


@pytest.mark.parametrize("extra", [False, True])
def test_a_pool_with_one_place_runs_two_jobs_at_a_deploy_only_if_it_may(project, extra):
    project.app(APP, "[workers.default]\n" + "extra_processes = 1" * extra)
    project.dispatch("long.dispatch(); short.dispatch()")
    supervisor = project.start()
    project.wait_for_lines("began")
    project.tickd("reload")
    if extra:
        project.wait_for_lines("ran")
    project.open_gate()
    supervisor.wait_for("job.processed", 2)
    order = [event["job"] for event in supervisor.events("job.processed")]
    assert order == (["app.short", "app.long"] if extra else ["app.long", "app.short"])


@pytest.mark.parametrize("concurrency", [1, 10])
def test_a_failed_webhook_replaces_no_worker(project, concurrency):
    webhook = """
@job
def webhook(fault):
    import socket
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = "http://127.0.0.1:%d/" % server.getsockname()[1]
        if fault == "silent":
            urllib.request.urlopen(url, timeout=0.05)
    if fault == "wrapped":
        raise RuntimeError from ConnectionResetError()
    socket.create_connection(("127.0.0.1", int(url[17:-1])))
"""
    project.app(APP + webhook)
    project.dispatch("webhook.dispatch_many([('refused',), ('silent',), ('wrapped',)])")
    log = project.tickd("work", "--concurrency", concurrency, "--stop-when-empty").stderr
    assert (log.count('"job.failed"'), log.count('"worker.started"')) == (3, 1)


def test_a_job_that_runs_alone_neither_waits_for_others_nor_holds_them_up(project, on_each_store):
    project.app(APP, POOL + "shrink_after = 1")
    project.dispatch("long.dispatch()")
    supervisor = project.start()
    (worker,) = project.wait_for_lines("began")
    project.dispatch("payment.dispatch_many([()] * 5); short.dispatch_many([()] * 20)")
    assert project.wait_for_lines("ran", 20) == [worker] * 20
    sides = project.wait_for_lines("paying", 2)
    assert len({worker, *sides}) == 3
    project.open_gate("paid")
    supervisor.wait_for("job.processed", 5, job="app.payment", attempt=1)
    supervisor.wait_for("worker.exited", 2, reason="unneeded")
    assert len(supervisor.events("worker.started")) == 3 and alive(worker)


def test_a_crash_beside_it_does_not_fail_a_job_that_runs_alone(project):
    project.app(APP, POOL)
    project.dispatch("long.dispatch(); payment.dispatch()")
    supervisor = project.start()
    project.wait_for_lines("paying")
    os.kill(int(project.wait_for_lines("began")[0]), signal.SIGKILL)
    project.wait_for_lines("began", 2)
    project.open_gate("paid")
    supervisor.wait_for("job.processed", job="app.payment", attempt=1)


@pytest.mark.parametrize("why", ["none are allowed", "they cannot start"])
def test_without_side_workers_a_worker_runs_such_a_job_once_its_others_have_ended(project, why):
    project.app(APP, POOL + "extra_processes = 0" * (why == "none are allowed"))
    project.dispatch("long.dispatch()")
    supervisor = project.start()
    (worker,) = project.wait_for_lines("began")
    project.open_gate("paid")
    project.tickd("pause")
    project.dispatch("payment.dispatch(); short.dispatch()")
    project.app("1 / 0", None)
    project.tickd("resume")
    project.wait_for_lines("ran")
    if why == "they cannot start":
        supervisor.wait_for("worker.boot_failed", side=True)
    assert project.lines("paying") == []
    project.open_gate()
    assert project.wait_for_lines("paying") == [worker]


def test_stop_when_empty_waits_for_what_a_side_worker_dispatches(project):
    project.app(APP + "@job(max_crashes=1)\ndef first(): time.sleep(0.5); short.dispatch()")
    project.dispatch("first.dispatch()")
    project.tickd("work", "--concurrency", 10, "--stop-when-empty")
    assert len(project.lines("ran")) == 1
