"""A pool's `concurrency`: what holds for one job holds for each of many."""

import os
import signal

import psutil
import pytest

from support.waiting import alive, passes, until

WAITERS = """
@job
async def awaits(n):
    note("started", n, os.getpid())
    await ahold()
    note("ended", n)

@job
def plain(n):
    note("started", n, os.getpid())
    hold()
    note("ended", n)
"""
BOTH_KINDS = pytest.mark.parametrize("kind", ["awaits", "plain"])


def pool(concurrency, more=""):
    return f"[workers.default]\nconcurrency = {concurrency}\n{more}"


def depths(project):
    (queue,) = project.json("queues")
    return queue["ready"], queue["running"]


def fill(project, kind, count):
    project.dispatch(f"{kind}.dispatch_many((n,) for n in range({count}))")


@BOTH_KINDS
def test_a_worker_runs_as_many_as_it_has_places_and_holds_no_more(project, on_each_store, kind):
    project.app(WAITERS, pool(100))
    fill(project, kind, 130)
    supervisor = project.start()
    project.wait_for_lines("started", 100)
    assert depths(project) == (30, 100)
    (worker,) = project.json("status")["workers"]
    assert (worker["state"], worker["concurrency"], len(worker["jobs"])) == ("busy", 100, 100)
    assert {job["id"] for job in worker["jobs"]} == {
        job["id"] for job in project.json("jobs", "list", "--state", "running", "--limit", 0)
    }
    assert f"100 of 100: app.{kind} x100" in project.tickd("status").stdout
    project.open_gate()
    supervisor.wait_for("job.processed", 130)
    assert sorted(map(int, project.lines("ended"))) == list(range(130))
    until(lambda: project.json("status")["workers"][0]["state"] == "idle")


def test_a_slow_job_holds_back_no_other_and_costs_no_new_connections(project, redis_server):
    project.env["TICKD_STORE"] = redis_server.url
    project.app(WAITERS + "@job\nasync def quick(): ...", pool(3, "sleep = 600"))
    supervisor = project.start()
    fill(project, "awaits", 1)
    before = redis_server.client.info()["total_connections_received"]
    project.dispatch("[quick.options(keep_result=True).dispatch().result(30) for _ in range(40)]")
    assert redis_server.client.info()["total_connections_received"] - before < 10
    assert supervisor.events("job.processed", job="app.awaits") == []


@BOTH_KINDS
@pytest.mark.parametrize("order", ["quit", "pause", "restart"])
def test_at_a_quit_pause_or_restart_all_finish_and_none_starts(project, kind, order):
    project.app(WAITERS, pool(100))
    fill(project, kind, 150)
    supervisor = project.start()
    pid = int(project.wait_for_lines("started", 100)[0].split()[1])
    if order == "restart":
        project.tickd("restart", "--wait")
    else:
        supervisor.send(signal.SIGTERM if order == "quit" else signal.SIGUSR2)
        supervisor.wait_for("supervisor.stopping" if order == "quit" else "supervisor.paused")
    project.open_gate()
    if order == "pause":
        until(lambda: project.json("status")["workers"][0]["state"] == "paused")
        assert depths(project) == (50, 0)
        supervisor.send(signal.SIGCONT)
        supervisor.wait_for("job.processed", 150, pid=pid)
    else:
        assert supervisor.wait_for("worker.exited", pid=pid)["exit_code"] == 0
        assert len(supervisor.events("job.processed", pid=pid)) == 100
        assert sum(line.endswith(f" {pid}") for line in project.lines("started")) == 100
    assert supervisor.events(level="warning") == []


def test_jobs_keep_their_lease_for_as_long_as_they_run(projects, store_url):
    project, other = projects("project"), projects("other")
    for each in (project, other):
        each.app(WAITERS, f'store = "{store_url}"\nlease = 1\n{pool(20)}')
    fill(project, "awaits", 20)
    supervisor = project.start()
    project.wait_for_lines("started", 20)
    other.start()
    supervisor.kill()
    passes(3)
    project.open_gate()
    project.wait_for_lines("ended", 20)
    until(lambda: depths(project) == (0, 0))
    assert other.lines("started") == []


def test_the_jobs_of_a_lost_host_go_back_and_no_crash_is_counted(projects, store_url):
    project, other = projects("project"), projects("other")
    for each in (project, other):
        each.app(WAITERS, f'store = "{store_url}"\nlease = 1\n{pool(20, "max_crashes = 2")}')
    fill(project, "awaits", 20)
    supervisor = project.start()
    pid = int(project.wait_for_lines("started", 20)[0].split()[1])
    supervisor.kill()
    os.kill(pid, signal.SIGKILL)
    other.open_gate()
    survivor = other.start()
    survivor.wait_for("job.processed", 20)
    assert all("alone" in event["error"] for event in survivor.events("job.retrying"))


def test_max_jobs_is_exact(project):
    project.app(WAITERS, pool(8, "max_jobs = 20"))
    project.open_gate()
    fill(project, "awaits", 50)
    supervisor = project.start()
    supervisor.wait_for("job.processed", 50)
    for event in [supervisor.wait_for("worker.exited", count) for count in (1, 2)]:
        assert len(supervisor.events("job.processed", pid=event["pid"])) == 20


def test_over_its_memory_limit_a_worker_finishes_its_jobs_and_is_replaced(project):
    grows = "kept = []\n@job\ndef grows(): kept.append(b'x' * 200 * 2**20)"
    project.app(WAITERS + grows, pool(10, "memory = 150"))
    fill(project, "awaits", 5)
    project.dispatch("grows.dispatch()")
    supervisor = project.start()
    pid = supervisor.wait_for("job.processed", job="app.grows")["pid"]
    project.open_gate()
    assert supervisor.wait_for("worker.exited")["exit_code"] == 12
    assert len(supervisor.events("job.processed", pid=pid)) == 6


def test_a_jobs_own_concurrency_holds_within_one_worker(project, on_each_store):
    project.app(WAITERS, pool(10))
    project.dispatch("awaits.options(concurrency=3).dispatch_many((n,) for n in range(9))")
    fill(project, "plain", 1)
    supervisor = project.start()
    project.wait_for_lines("started", 4)
    assert depths(project) == (6, 4)
    project.open_gate()
    supervisor.wait_for("job.processed", 10)


def test_stop_when_empty_waits_for_the_jobs_that_running_ones_dispatch(project, on_each_store):
    project.app("""
        import asyncio
        @job
        async def tree(depth):
            await asyncio.sleep(0.05)
            note("ran", depth)
            await tree.adispatch_many([(depth - 1,)] * 2 * (depth > 0))
        """)
    project.dispatch("tree.dispatch(4)")
    project.tickd("work", "--concurrency", 5, "--stop-when-empty")
    assert len(project.lines("ran")) == 31


def test_listeners_run_where_their_job_ran_and_share_its_context(project):
    app = """
        import contextvars, threading
        seen = contextvars.ContextVar("seen")

        @on(JobProcessing)
        def before(event):
            assert seen.get(None) is None
            seen.set((event.id, threading.get_ident()))

        @on(JobProcessed)
        @on(JobFailed)
        def after(event):
            note("after", type(event).__name__, seen.get() == (event.id, threading.get_ident()))

        @on(JobProcessed)
        async def awaited(event):
            note("awaited", seen.get()[0] == event.id)

        @job
        def plain(n): 1 / n

        @job
        async def awaits(n): 1 / n
        """
    project.app(app)
    fill(project, "plain", 20)
    fill(project, "awaits", 20)
    assert (
        "listener.failed"
        not in project.tickd("work", "--concurrency", 8, "--stop-when-empty").stderr
    )
    assert sorted(project.lines("after")) == ["JobFailed True"] * 2 + ["JobProcessed True"] * 38
    assert project.lines("awaited") == ["True"] * 38


@pytest.mark.parametrize(
    ("setup", "kind"),
    [
        ("import asyncio, uvloop; asyncio.set_event_loop(uvloop.new_event_loop())", "awaits"),
        ("from gevent import monkey; monkey.patch_all()", "plain"),
        ("import eventlet; eventlet.monkey_patch()", "plain"),
    ],
    ids=["uvloop", "gevent", "eventlet"],
)
def test_it_works_on_the_apps_own_kind_of_loop(project, on_each_store, setup, kind):
    project.app(f"{setup}\n{WAITERS}", pool(20, "sleep = 600"))
    supervisor = project.start()
    fill(project, kind, 30)
    pid = int(project.wait_for_lines("started", 20)[0].split()[1])
    project.open_gate()
    supervisor.wait_for("job.processed", 30)
    until(lambda: project.json("status")["workers"][0]["state"] == "idle")
    os.kill(pid, signal.SIGTERM)
    assert supervisor.wait_for("worker.exited")["exit_code"] == 0
    assert not alive(pid)


def test_a_job_in_a_thread_may_use_processes_and_a_loop_of_its_own(project):
    app = """
        import asyncio, multiprocessing, subprocess

        @job(keep_result=True)
        def busy(n: int) -> list:
            child = multiprocessing.get_context("fork").Process(target=print, args=["forked"])
            child.start()
            child.join()
            shell = subprocess.run("exit 3", shell=True).returncode
            return [child.exitcode, shell, asyncio.run(asyncio.sleep(0, n))]
        """
    project.app(app, pool(4))
    supervisor = project.start()
    project.dispatch(
        "handles = busy.dispatch_many((n,) for n in range(8))",
        "assert [each.result(60) for each in handles] == [[0, 3, n] for n in range(8)]",
    )
    assert supervisor.events(level="warning") == []


@pytest.mark.parametrize("value", [0, 2001, '"many"'])
def test_concurrency_has_a_stated_limit(project, value):
    project.app("", pool(value))
    error = project.tickd("check", code=78).stderr
    assert "workers.default.concurrency: must be a whole number from 1 to 2,000" in error


def test_a_place_rests_after_its_job_and_a_paused_worker_sleeps(project):
    project.app("@job\nasync def f(): note('ran', time.monotonic())", pool(2, "rest = 0.5"))
    project.dispatch("f.dispatch_many([()] * 4)")
    supervisor = project.start()
    worker = psutil.Process(supervisor.wait_for("job.processed", 4)["pid"])
    supervisor.send(signal.SIGUSR2)
    first, _, third, _ = map(float, project.lines("ran"))
    assert third - first >= 0.5
    passes(1)
    before = sum(worker.cpu_times()[:2])
    passes(1)
    assert sum(worker.cpu_times()[:2]) - before < 0.1
