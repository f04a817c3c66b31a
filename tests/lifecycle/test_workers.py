"""Worker pools. None of this depends on the kind of store."""

import os
import signal
import sys

import psutil
import pytest

from support.locking import locked
from support.waiting import alive, until

POOL = "[workers.default]\n"
JOBS = """
@job
def quick(word="quick"): note("ran", word, os.getpid())
@job
def slow(): note("began", os.getpid()); hold(); note("ran", "slow", os.getpid())
"""


def words(project):
    return [line.split()[0] for line in project.lines("ran")]


def pids(project):
    return [line.split()[1] for line in project.lines("ran")]


def wait_for_state(project, state):
    def found():
        return [w for w in project.json("status")["workers"] if w["state"] == state]

    return until(found, what=f"a worker that is {state}")[0]


def test_queues_are_served_in_strict_priority_by_one_import_of_the_app(project):
    project.app(JOBS)
    project.dispatch(
        *(f"quick.options(queue={q!r}).dispatch({q!r})" for q in ("low", "high", "other", "high"))
    )
    project.tickd("work", "--queue", "high,low", "--stop-when-empty")
    assert words(project) == ["high", "high", "low"]
    assert len(set(pids(project))) == 1


def test_once_runs_one_job_and_exits_at_an_empty_queue_too(project):
    project.app(JOBS)
    project.dispatch("quick.dispatch_many([()] * 2)")
    for expected in (1, 2, 2):
        project.tickd("work", "--once")
        assert len(words(project)) == expected


def test_listen_gives_each_job_the_code_on_disk(project):
    project.app(JOBS)
    supervisor = project.start("listen")
    project.dispatch("quick.dispatch()")
    supervisor.wait_for("worker.started", 2)
    wait_for_state(project, "idle")
    project.app(JOBS.replace('"quick"', '"edited"'))
    project.dispatch("quick.dispatch()")
    supervisor.wait_for("job.processed", 2)
    assert words(project) == ["quick", "edited"]


def test_an_idle_worker_is_woken_and_a_slow_job_holds_back_no_other(project):
    project.app(JOBS, POOL + 'processes = 3\nsleep = "1h"')
    project.start()
    until(lambda: [w["state"] for w in project.json("status")["workers"]] == ["idle"] * 3)
    project.dispatch("slow.dispatch_many([()] * 2); quick.options(delay=0.2).dispatch()")
    project.wait_for_lines("began", 2)
    project.wait_for_lines("ran")
    worker = wait_for_state(project, "busy")
    assert worker["job"] == "app.slow"
    assert " ".join(psutil.Process(worker["pid"]).cmdline()).startswith("tickd: worker default")


@pytest.mark.parametrize(
    ("hold", "release"),
    [
        ("pause", "resume"),
        ("pause --queue default", "resume --queue default"),
        ("down", "up"),
        ("supervisor", "supervisor"),
        ("worker", "worker"),
    ],
)
def test_a_pause_acts_between_jobs(project, hold, release):
    def do(action, number):
        if action in ("supervisor", "worker"):
            os.kill(supervisor.pid if action == "supervisor" else int(worker), number)
        else:
            project.tickd(*action.split())

    project.app(JOBS, POOL + 'sleep = "1h"')
    project.dispatch("slow.dispatch(); quick.dispatch()")
    supervisor = project.start()
    (worker,) = project.wait_for_lines("began")
    do(hold, signal.SIGUSR2)
    project.tickd("status")
    project.open_gate()
    wait_for_state(project, "paused")
    assert words(project) == ["slow"]
    assert [(q["ready"], q["running"]) for q in project.json("queues")] == [(1, 0)]
    do(release, signal.SIGCONT)
    supervisor.wait_for("job.processed", 2)


def test_force_works_in_maintenance(project):
    project.app(JOBS, POOL + "force = true")
    project.tickd("down")
    project.dispatch("quick.dispatch()")
    project.start().wait_for("job.processed")


@pytest.mark.parametrize("how", ["reload", "restart", "term"])
def test_a_worker_is_replaced_after_its_current_job(project, how):
    project.app(JOBS, POOL)
    project.dispatch("slow.dispatch(); quick.dispatch()")
    supervisor = project.start()
    (worker,) = project.wait_for_lines("began")
    project.app(JOBS.replace('"quick"', '"edited"'), POOL)
    if how == "term":
        os.kill(int(worker), signal.SIGTERM)
    elif how == "reload":
        supervisor.send(signal.SIGHUP)
        supervisor.wait_for("supervisor.reloaded")
    else:
        project.tickd("restart")
        supervisor.wait_for("supervisor.ready", 2)
    project.open_gate()
    supervisor.wait_for("job.processed", 2, attempt=1)
    assert words(project) == ["slow", "edited"]


def test_a_quit_waits_for_the_current_job(project):
    project.app(JOBS, POOL)
    project.dispatch("slow.dispatch(); quick.dispatch()")
    supervisor = project.start()
    project.wait_for_lines("began")
    supervisor.send(signal.SIGTERM)
    supervisor.wait_for("supervisor.stopping")
    project.open_gate()
    assert supervisor.wait() == 0
    assert words(project) == ["slow"]


def test_a_broken_new_app_leaves_the_old_workers_running(project):
    project.app(JOBS, POOL)
    supervisor = project.start()
    worker = wait_for_state(project, "idle")
    project.dispatch("quick.options(delay=1).dispatch()")
    project.app("1 / 0", POOL)
    project.tickd("restart")
    supervisor.wait_for("supervisor.restart_failed")
    supervisor.wait_for("job.processed", pid=worker["pid"])
    assert not supervisor.events("worker.exited")


def test_a_worker_that_cannot_boot_is_shown_and_tried_again(project):
    project.app("1 / 0", POOL)
    project.tickd("work", "--once", code=1)
    supervisor = project.start()
    assert "ZeroDivisionError" in wait_for_state(project, "failing")["error"]
    project.app(JOBS, POOL)
    project.dispatch("quick.dispatch()")
    supervisor.wait_for("job.processed")
    until(lambda: project.json("status")["problems"] == [])


@pytest.mark.parametrize(
    ("keys", "body", "reason", "code"),
    [
        ("max_jobs = 1", "pass", "max_jobs", 0),
        ("max_time = 2", "pass", "max_time", 0),
        ("memory = 100", "sys.leak = b'x' * 150 * 2**20", "memory", 12),
        ("", "current_job().stop_worker()", "stop_worker", 0),
        (
            "",
            "import psycopg; raise RuntimeError from psycopg.OperationalError()",
            "lost_connection",
            0,
        ),
        (
            'restart_on = ["sqlite3.Error"]',
            "import sqlite3; raise sqlite3.OperationalError",
            "lost_connection",
            0,
        ),
    ],
)
def test_a_worker_retires_and_later_jobs_succeed(project, keys, body, reason, code):
    project.app(f"{JOBS}@job\ndef first(): {body}", POOL + keys)
    project.dispatch("first.dispatch()")
    supervisor = project.start()
    exited = supervisor.wait_for("worker.exited", reason=reason, exit_code=code)
    project.dispatch("quick.dispatch()")
    assert supervisor.wait_for("job.processed", job="app.quick")["pid"] != exited["pid"]


@pytest.mark.parametrize(
    ("keys", "body", "error"),
    [
        ("timeout = 0.5", "time.sleep(999)", "JobTimeout"),
        ("timeout = 0.5", "with contextlib.suppress(BaseException): time.sleep(999)", "JobTimeout"),
        ("timeout = 0.5\nkill_after = 0.2", "sum(range(10**15))", "timeout"),
        ("kill_memory = 100", "data = b'x' * 150 * 2**20; hold()", "over its limit"),
    ],
    ids=["python", "swallowed", "blocked-in-c", "memory"],
)
def test_an_exceeded_limit_spends_a_try_and_replaces_the_worker(project, keys, body, error):
    source = f"""
import contextlib, subprocess
@job(tries=2)
def over():
    note("attempts", os.getpid(), subprocess.Popen(["sleep", "999"], start_new_session=True).pid)
    {body}
"""
    project.app(JOBS + source, POOL + keys)
    project.dispatch("over.dispatch(); quick.dispatch()")
    supervisor = project.start()
    assert error in supervisor.wait_for("job.failed", attempt=2)["error"]
    supervisor.wait_for("job.processed")
    started = " ".join(project.lines("attempts")).split()
    assert len(set(started)) == 4
    until(lambda: not any(map(alive, started)))


def test_no_alarm_reaches_the_next_job(project):
    project.app(
        """
        @job(timeout=0.5)
        def brief(): pass
        @job(timeout=0)
        def long(): time.sleep(0.8); os.kill(os.getpid(), 14); time.sleep(0.1)
        """
    )
    project.dispatch("brief.dispatch(); long.dispatch()")
    assert project.tickd("work", "--stop-when-empty").stderr.count("job.processed") == 2


def test_events_and_the_looping_veto(project):
    source = """
for kind in (WorkerStarting, JobProcessing, JobProcessed, WorkerStopping):
    on(kind)(lambda event: note("events", type(event).__name__))
on(JobProcessing)(lambda event: 1 / 0)
on(Looping)(lambda event: note("asked") or os.path.exists("gate"))
"""
    project.app(JOBS + source, POOL + "sleep = 0.05")
    project.dispatch("quick.dispatch()")
    supervisor = project.start()
    project.wait_for_lines("asked", 3)
    assert not words(project)
    project.open_gate()
    supervisor.wait_for("job.processed")
    supervisor.stop()
    assert project.lines("events") == [
        "WorkerStarting",
        "JobProcessing",
        "JobProcessed",
        "WorkerStopping",
    ]
    assert supervisor.events("listener.failed")


def test_a_job_may_use_multiprocessing_and_dispatch(project):
    source = """
@job
def parent():
    import multiprocessing
    with multiprocessing.get_context("fork").Pool(2) as pool:
        quick.dispatch(str(sum(pool.map(abs, [-1, -2]))))
"""
    project.app(JOBS + source)
    project.dispatch("parent.dispatch()")
    project.tickd("work", "--stop-when-empty", "--timeout", 20)
    assert words(project) == ["3"]


def test_a_pool_can_work_on_another_store(project):
    project.app(
        "@job(store='sqlite:///other.db')\ndef away(): 1 / 0", POOL + 'store = "sqlite:///other.db"'
    )
    project.dispatch("away.dispatch()")
    project.start().wait_for("job.failed")
    assert until(lambda: project.json("failed", "list"))[0]["store"].endswith("/other.db")


def test_a_database_that_is_locked_past_the_lease_loses_neither_a_job_nor_a_retry(project):
    source = "@job(tries=2)\ndef shaky(): note('began'); hold(); assert current_job().attempt == 2"
    project.app(
        f"{JOBS}{source}\n@job(unique=True)\ndef one(): pass",
        "lease = 1\n" + POOL + "processes = 3",
    )
    project.dispatch("slow.dispatch(); shaky.dispatch()")
    supervisor = project.start()
    project.wait_for_lines("began", 2)
    with locked(project / ".tickd/store.db"):
        project.open_gate()
        project.dispatch("try: one.dispatch(); sys.exit(1)", "except StoreError: pass")
        supervisor.wait_for("store.unavailable", pool="default")
    project.dispatch("assert not one.dispatch().duplicate")
    supervisor.wait_for("job.processed", job="app.shaky", attempt=2)
    supervisor.wait_for("job.processed", job="app.one")
    assert words(project) == ["slow"]


def test_a_worker_that_hangs_while_it_stops_is_replaced_all_the_same(project):
    project.app(
        JOBS + "on(WorkerStopping)(lambda event: hold())", POOL + "max_jobs = 1\nkill_after = 1"
    )
    project.dispatch("quick.dispatch_many([()] * 2)")
    project.start().wait_for("job.processed", 2)


@pytest.mark.parametrize(
    "waits", ["await asyncio.sleep(99)", "time.sleep(99)", "await asyncio.gather(blocking())"]
)
def test_an_async_job_that_times_out_cleans_up_and_shows_where_it_was(project, waits):
    project.app(f"""
        import asyncio
        async def blocking():
            try:
                time.sleep(99)
            finally:
                await asyncio.sleep(0.01)
                note("inner")
        @job(timeout=0.5)
        async def slow():
            try:
                {waits}
            finally:
                await asyncio.sleep(0.01)
                note("cleaned")
    """)
    project.dispatch("slow.dispatch()")
    project.tickd("work", "--once")
    (failed,) = project.json("failed", "list")
    assert project.lines("cleaned") == [""] and failed["error"].startswith("JobTimeout")
    assert project.lines("inner") == [""] * ("blocking" in waits)
    assert waits in project.json("failed", "show", failed["id"])["traceback"]


def test_a_result_that_cannot_be_kept_does_not_repeat_the_work(project):
    project.app("""
        @job(keep_result=True, tries=3)
        def bill(big: bool): note("ran", big); return "x" * 2**20 if big else object()
    """)
    project.dispatch("bill.dispatch(False); bill.dispatch(True)")
    project.tickd("work", "--stop-when-empty")
    assert project.lines("ran") == ["False", "True"]
    assert ["result was not kept" in f["error"] for f in project.json("failed", "list")] == [
        True
    ] * 2
    assert '"7d"' in project.tickd("failed", "prune", "--older-than", 7, code=2).stderr
    assert "Deleted 2" in project.tickd("failed", "prune", "--older-than", 0).stdout


def test_a_script_in_a_package_dispatches_under_the_name_that_workers_know(project):
    project.write("shop/__init__.py", "")
    project.write(
        "shop/tasks.py",
        "from tickd import job\n@job\ndef bill(): ...\nif __name__ == '__main__': bill.dispatch()",
    )
    project.write("__init__.py", "")
    project.config('app = "shop.tasks"')
    project.run([sys.executable, "shop/tasks.py"])
    project.start("work").wait_for("job.processed", job="shop.tasks.bill")


def test_a_queue_that_no_pool_works_on_is_pointed_out(project):
    project.app("@job\ndef work(): ...", '[workers.default]\nqueues = ["mail"]')
    project.start()
    for words in (["dispatch", "app.work"], ["pause"]):
        assert 'mean "mail"' in project.tickd(*words, "--queue", "mial").stderr
    assert "paused queues: mial" in project.tickd("resume").stdout
    assert project.tickd("resume", "--queue", "mial").stdout == "Resumed the queue mial.\n"
    assert project.tickd("dispatch", "app.work", "--queue", "mail").stderr == ""
    _, mail, mial = project.tickd("queues").stdout.splitlines()
    assert "no worker" in mial and "no worker" not in mail


def test_a_retry_waits_for_the_threads_of_an_attempt_that_timed_out(project):
    project.app(
        """
        import threading
        def toil(attempt):
            while True: note("work", attempt); time.sleep(0.02)
        @job(timeout=0.3, tries=2)
        def slow():
            threading.Thread(target=toil, args=[current_job().attempt]).start()
            time.sleep(99)
        """,
        "[workers.default]\nprocesses = 2\nkill_after = 1",
    )
    supervisor = project.start()
    project.dispatch("slow.dispatch()")
    assert supervisor.wait_for("job.failed")["attempt"] == 2
    assert "JobTimeout" in supervisor.wait_for("job.retrying")["error"]
    assert (work := project.lines("work")) == sorted(work)


def test_a_listener_that_times_out_keeps_the_job_from_starting(project):
    project.app("""
        import asyncio
        @on(JobProcessing)
        async def slow(event):
            try: await asyncio.sleep(99)
            finally: raise ValueError("in the clean-up")
        @job(timeout=0.3)
        def work(): note("ran")
    """)
    project.dispatch("work.dispatch()")
    project.tickd("work", "--once")
    (failed,) = project.json("failed", "list")
    assert failed["error"].startswith("JobTimeout") and not project.lines("ran")
    assert "in the clean-up" in project.json("failed", "show", failed["id"])["traceback"]


def test_a_wrapped_generator_is_not_taken_for_a_success(project):
    project.app(
        "def inner(): yield\n@job\ndef work(lazy): return inner() if lazy else (n for n in ())"
    )
    project.dispatch("work.dispatch(True); work.dispatch(False)")
    project.tickd("work", "--stop-when-empty")
    (failed,) = project.json("failed", "list")
    assert failed["args"] == [True] and "never ran" in failed["error"]


def test_listen_ends_an_import_that_hangs(project):
    project.app("@job\ndef work(): note('ran')", "import_timeout = 3")
    supervisor = project.start("listen")
    project.app("if 'TICKD_WORKER_ID' in os.environ: hold()\n@job\ndef work(): note('ran')", None)
    project.dispatch("work.dispatch()")
    assert "to import" in supervisor.wait_for("worker.boot_failed")["error"]
    project.open_gate()
    project.wait_for_lines("ran")


def test_a_store_that_is_reached_through_a_link_takes_no_job_from_the_living(project):
    project.app("@job\ndef slow(): note('ran'); hold()", 'store = "sqlite:///real.db"\nlease = 1')
    project.dispatch("slow.dispatch()")
    (project / "link.db").symlink_to("real.db")
    first = project.start("work")
    project.wait_for_lines("ran")
    project.tickd("work", "--stop-when-empty", "--store", "sqlite:///link.db", timeout=20)
    project.open_gate()
    first.wait_for("job.processed", attempt=1)
    assert project.lines("ran") == [""]


def test_a_worker_that_cannot_exit_after_a_timeout_is_killed_and_its_job_tried_again(project):
    project.app(
        """
        import ctypes
        @on(WorkerStopping)
        def hold_the_gil(event): ctypes.PyDLL(None).sleep(99)
        @job(timeout=0.3, tries=2)
        def slow(): time.sleep(99 if current_job().attempt == 1 else 0)
        """,
        "[workers.default]\nkill_after = 1",
    )
    supervisor = project.start()
    project.dispatch("slow.dispatch()")
    supervisor.wait_for("job.processed", attempt=2)


def test_stop_when_empty_does_not_take_a_kept_place_for_an_empty_queue(project, store_url):
    project.env["TICKD_STORE"] = store_url
    project.app("@job(concurrency=1)\ndef call(name: str): note('ran', name); hold()")
    project.dispatch("call.dispatch('first')")
    draining = project.start("work", "--stop-when-empty")
    project.wait_for_lines("ran")
    project.dispatch("call.options(queue='other').dispatch('older'); call.dispatch('newer')")
    project.tickd("work", "--queue", "other", "--stop-when-empty")  # It parks the older job.
    project.open_gate()
    assert draining.wait() == 0
    assert project.lines("ran") == ["first", "newer"]


def test_the_notice_of_a_crashed_job_is_not_counted_as_a_job(project, store_url):
    project.env["TICKD_STORE"] = store_url
    project.app("""
        @job(max_crashes=1)
        def crash(): os._exit(1)
        @job
        def work(): note("ran")
        @on(JobFailed)
        def hear(event): note("heard", event.job)
    """)
    project.dispatch("crash.dispatch()")
    project.tickd("work", "--once")
    project.dispatch("work.dispatch()")
    project.tickd("work", "--once")
    assert (project.lines("heard"), len(project.lines("ran"))) == (["app.crash"], 1)
    (queue,) = project.json("queues")
    assert (queue["processed_total"], queue["failed_total"], queue["ready"]) == (1, 1, 0)


def test_a_crash_before_the_supervisor_has_read_the_app_still_reaches_its_listener(project):
    app = """
        if "reader" in sys.argv[0]:
            hold()
        @job(max_crashes=1)
        def crash(): os._exit(1)
        @on(JobFailed)
        def hear(event): note("heard", event.job)
    """
    project.app(app, "[workers.default]")
    project.dispatch("crash.dispatch()")
    project.start(ready=False).wait_for("job.failed")
    project.open_gate()
    assert project.wait_for_lines("heard") == ["app.crash"]
