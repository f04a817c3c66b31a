"""A store's server goes away, in each of its ways."""

import os
import signal
from collections import Counter

import pytest

from support.ledger import TICK, accounted, assert_each_second_once
from support.project import HOLD
from support.waiting import alive, until

SHARED = '[tasks.shared]\ncommand = "true"\nevery = 1\none_server = true\n'
POOL = "[workers.default]\nsleep = 0.5\n"
JOBS = """
@job
def work(n): note("ran", n)
@job
def slow(): note("began", os.getpid()); hold()
"""


@pytest.fixture(params=["redis_server", "own_database"], ids=["redis", "postgres"])
def server(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["proxy", "postgres_proxy"], ids=["redis", "postgres"])
def any_proxy(request):
    return request.getfixturevalue(request.param)


def test_a_supervisor_that_starts_during_an_outage_runs_local_tasks_and_recovers(project, server):
    project.app(JOBS, f'store = "{server.url}"\n{TICK}{SHARED}{POOL}')
    server.kill()
    supervisor = project.start()
    supervisor.wait_for("task.finished", 2, task="tick")
    supervisor.wait_for("task.skipped", task="shared", reason="store_unavailable")
    assert "unavailable" in project.json("status")["problems"][0]
    assert project.history("tick")
    project.tickd("trigger", "tick", "--wait")
    assert len(project.tickd("pause", code=1).stderr.splitlines()) == 1
    server.start()
    supervisor.wait_for("task.finished", task="shared")
    project.dispatch("work.dispatch(1)")
    supervisor.wait_for("job.processed")
    until(lambda: project.json("status")["problems"] == [])
    supervisor.stop()
    assert_each_second_once(accounted(project.history("shared")))


@pytest.mark.parametrize(("catch_up", "event"), [("1h", "task.finished"), ("1s", "task.skipped")])
def test_a_slot_is_retried_within_catch_up(project, server, catch_up, event):
    task = f'[tasks.t]\njob = "app.work"\nargs = [1]\nat_start = true\ncatch_up = "{catch_up}"\n'
    project.app(JOBS, f'store = "{server.url}"\n{task}{TICK}')
    server.kill()
    supervisor = project.start()
    supervisor.wait_for_more("task.finished", 3, task="tick")
    server.start()
    supervisor.wait_for(event, task="t")
    assert sum(queue["ready"] for queue in project.json("queues")) == (event == "task.finished")


def test_a_pause_outlasts_an_outage_and_a_new_start(project, server):
    project.config(f'store = "{server.url}"\n{TICK}')
    project.tickd("pause")
    project.start().stop()
    server.kill()
    project.start().wait_for("task.skipped", 2, reason="paused")
    assert not project.lines("slots")


def test_work_resumes_after_restarts_and_dropped_connections(project, server):
    project.app(JOBS, f'store = "{server.url}"\n{SHARED}{POOL}')
    supervisor = project.start()
    for number in range(4):
        if number % 2:
            server.kill()
            server.start()
        else:
            server.drop_connections()
        project.dispatch(f"work.dispatch({number})")
        until(lambda number=number: str(number) in project.lines("ran"))
        supervisor.wait_for_more("task.finished")
    assert not supervisor.events("worker.exited")


def test_a_worker_that_dies_during_an_outage_is_settled_afterwards(project, server):
    project.app(JOBS, f'store = "{server.url}"\nlease = 600\n{POOL}')
    supervisor = project.start()
    project.dispatch("slow.dispatch()")
    (worker,) = project.wait_for_lines("began")
    project.tickd("resume")  # A write that is waited for, so that the crash leaves the claim.
    server.kill()
    os.kill(int(worker), signal.SIGKILL)
    supervisor.wait_for("worker.exited")
    project.tickd("status")
    supervisor.send(signal.SIGHUP)
    supervisor.wait_for("supervisor.reloaded")
    project.open_gate()
    server.start()
    supervisor.wait_for("job.processed", attempt=2)


def test_a_server_that_never_answers_stalls_no_task_and_no_exit(project, any_proxy):
    project.app(JOBS, f'store = "{any_proxy.url}"\nshutdown_timeout = 1\n{TICK}{SHARED}{POOL}')
    any_proxy.silent = True
    supervisor = project.start()
    supervisor.wait_for("store.unavailable")
    supervisor.wait_for_more("task.finished", 2, task="tick")
    assert supervisor.stop() == 0
    assert not supervisor.events("task.started", task="shared")


def test_a_host_that_cannot_renew_ends_only_the_runs_with_a_shared_lock_and_in_time(
    project, proxy, redis_server
):
    project.config(f"""
        store = "{proxy.url}"
        lease = 6
        [defaults]
        at_start = true
        overlap = "skip"
        kill_after = 600
        command = "trap '' TERM; {HOLD}"
        [tasks.shared]
        one_server = true
        [tasks.local]
    """)
    supervisor = project.start()
    shared, local = (supervisor.wait_for("task.started", task=t) for t in ("shared", "local"))
    (lock,) = redis_server.client.keys("*mutex:lock:shared")
    proxy.silent = True
    until(lambda: not redis_server.client.exists(lock))
    assert (alive(shared["pid"]), alive(local["pid"])) == (False, True)
    assert "lock could not be renewed" in supervisor.wait_for("task.finished")["detail"]


@pytest.mark.parametrize("concurrency", [1, 8])
def test_a_lost_reply_neither_loses_nor_doubles_a_job(project, proxy, concurrency):
    project.app(JOBS, f'store = "{proxy.url}"\n{POOL}processes = 2\nconcurrency = {concurrency}')
    lost_once = set()

    def loses_reply(request, reply):
        """The first answer to each push, and the first to hand out each job."""
        # A step's answer starts with the time, which differs when it is repeated.
        message = reply[reply.find(b"default") :] if b"app.work" in reply else request
        first = b"app.work" in message and b"NOSCRIPT" not in reply and message not in lost_once
        if first and b"EVAL" in request and b'"role"' not in request:
            lost_once.add(message)
            return True
        return False

    proxy.loses_reply = loses_reply
    supervisor = project.start()
    project.dispatch("[work.dispatch(n) for n in range(20)]; work.dispatch_many([(20,), (21,)])")
    supervisor.wait_for("job.processed", 22, attempt=1)
    until(lambda: [(q["ready"], q["running"]) for q in project.json("queues")] == [(0, 0)])
    assert Counter(map(int, project.lines("ran"))) == Counter(range(22))
    assert proxy.lost >= 21 + 22 / concurrency


def test_a_full_server_still_lets_a_dead_hosts_job_be_taken_back(project, redis_server):
    project.app(JOBS, f'store = "{redis_server.url}"\nlease = 1\n{POOL}')
    dead = project.start()
    project.dispatch("slow.dispatch()")
    (worker,) = project.wait_for_lines("began")
    dead.kill()
    os.kill(int(worker), signal.SIGKILL)
    redis_server.client.config_set("maxmemory", 1)
    project.start()
    project.wait_for_lines("began", 2)


def test_a_job_whose_claim_went_unheard_does_not_sit_out_a_pause(project, proxy, redis_server):
    project.app(JOBS, f'store = "{proxy.url}"\n{POOL}')
    supervisor = project.start()
    proxy.loses_reply = lambda request, reply: b"app.work" in reply
    project.python("from app import *; work.dispatch(1)", env={"TICKD_STORE": redis_server.url})
    until(lambda: proxy.lost > 4)
    supervisor.send(signal.SIGUSR2)
    until(lambda: project.json("status")["workers"][0]["state"] == "paused")
    proxy.loses_reply = lambda request, reply: False
    until(lambda: project.json("queues")[0]["ready"] == 1)


def test_a_store_that_was_given_up_is_no_problem_any_more(project, redis_server):
    project.app(JOBS, f'store = "{redis_server.url}"\n{POOL}')
    supervisor = project.start()
    until(lambda: project.json("status")["workers"][0]["state"] == "idle")
    redis_server.kill()
    project.app(JOBS, POOL)
    project.tickd("restart")
    supervisor.wait_for("worker.started", 2)
    until(lambda: not project.json("status")["problems"])
    assert len(supervisor.events("supervisor.restarting")) == 1
