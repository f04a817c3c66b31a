"""Promise 9 for jobs that run side by side. Every job here has one try."""

import pytest

from support.waiting import until

APP = """
import asyncio, ctypes, hashlib

def all_have_started():
    return os.path.exists("started") and open("started").read().count("\\n") >= 49

@job
async def innocent(n):
    note("started", n)
    await ahold("culprit")
    await asyncio.sleep(0.01)
    note("ended", n)

async def then(trouble):
    while not all_have_started():
        await asyncio.sleep(0.02)
    note("culprit", os.getpid())
    return trouble()

def in_thread(trouble):
    return asyncio.run(then(trouble))

def segfault():
    ctypes.string_at(0)

def spin():
    while True:
        pass
"""
WAITS_LONGER = """
@job
async def innocent(n):
    note("started", n)
    await ahold()
    note("ended", n)
"""


def start(project, culprit, pool="", innocent=""):
    app = APP if not innocent else APP.replace("def innocent", "def unused") + innocent
    project.app(app + culprit, f"[workers.default]\nconcurrency = 50\n{pool}")
    project.dispatch(
        "innocent.dispatch_many((n,) for n in range(25))",
        "culprit.dispatch()",
        "innocent.dispatch_many((n,) for n in range(25, 49))",
    )
    return project.start()


def the_one_failure(project):
    """Once all is over, and the other 49 have succeeded."""
    until(lambda: [(q["ready"], q["running"]) for q in project.json("queues")] == [(0, 0)], 90)
    (failed,) = project.json("failed", "list")
    assert failed["job"] == "app.culprit"
    assert set(map(int, project.lines("ended"))) == set(range(49))
    return failed


@pytest.mark.parametrize(
    "culprit",
    ["async def culprit(): await then(segfault)", "def culprit(): in_thread(segfault)"],
    ids=["async", "plain"],
)
def test_one_that_segfaults_each_time(project, on_each_store, culprit):
    start(project, f"@job\n{culprit}", "max_crashes = 2")
    assert the_one_failure(project)["error"].startswith("2 workers died")
    assert len(project.lines("culprit")) == 3, "the first death was nobody's"


def test_one_that_takes_too_much_memory(project):
    culprit = "@job\ndef culprit(): in_thread(lambda: [b'x' * 400 * 2**20, time.sleep(600)])"
    supervisor = start(project, culprit, "kill_memory = 200", WAITS_LONGER)
    supervisor.wait_for("worker.exited")
    project.open_gate()
    assert "over its limit" in the_one_failure(project)["error"]


def test_one_that_sleeps_on_the_event_loop_even_if_the_others_are_due_sooner(project):
    culprit = "@job(timeout=6)\nasync def culprit(): await then(lambda: time.sleep(600))"
    supervisor = start(project, culprit, "timeout = 4\nkill_after = 1")
    assert the_one_failure(project)["error"] == "JobTimeout: the job ran past its timeout of 6s"
    assert supervisor.wait_for("worker.blocked")["job"] == "app.culprit"
    assert supervisor.events("worker.exited") == supervisor.events("job.retrying") == []


def test_a_job_whose_own_timeout_ran_out_while_the_loop_was_blocked_runs_again(project):
    innocent = """
@job
async def innocent(n):
    note("started", n)
    if n == 0:
        await asyncio.wait_for(ahold(), 1 if current_job().attempt == 1 else 60)
    note("ended", n)
"""
    culprit = "@job(timeout=3)\nasync def culprit(): note('culprit'); time.sleep(600)"
    supervisor = start(project, culprit, innocent=innocent)
    assert "app.culprit had blocked" in supervisor.wait_for("job.retrying")["error"]
    project.open_gate()
    the_one_failure(project)


def test_one_that_blocks_the_event_loop_in_c(project):
    culprit = """
@job(timeout=1)
async def culprit(): await then(lambda: hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1))
"""
    start(project, culprit, "kill_after = 0.5")
    assert "past its timeout" in the_one_failure(project)["error"]


def test_an_async_one_that_times_out_is_cancelled_and_its_worker_lives_on(project):
    culprit = """
@job(timeout=1)
async def culprit():
    try:
        await asyncio.sleep(600)
    finally:
        await asyncio.sleep(0.01)
        note("culprit", "cleaned up")
"""
    supervisor = start(project, culprit)
    assert the_one_failure(project)["error"].startswith("JobTimeout")
    assert "asyncio.sleep(600)" in supervisor.wait_for("job.failed")["traceback"]
    assert supervisor.events("worker.exited") == []


@pytest.mark.parametrize(
    "culprit",
    [
        "def culprit(): time.sleep(600)",
        "async def culprit():\n    while True:\n        try: await asyncio.sleep(600)\n"
        "        except BaseException: pass",
    ],
    ids=["plain", "async"],
)
def test_one_that_does_not_yield_costs_the_worker_but_no_others_try(project, culprit):
    supervisor = start(project, f"@job(timeout=1)\n{culprit}", "kill_after = 0.5", WAITS_LONGER)
    supervisor.wait_for("job.failed")
    project.open_gate()
    assert the_one_failure(project)["attempts"] == 1
    assert not any("alone" in event["error"] for event in supervisor.events("job.retrying"))


def test_a_plain_one_gets_the_timeout_and_is_tried_again_once_its_worker_has_ended(project):
    culprit = (
        "@job(timeout=1, tries=2)\ndef culprit():\n    try: spin()\n    finally: note('culprit')"
    )
    supervisor = start(project, culprit, "kill_after = 600")
    assert the_one_failure(project)["attempts"] == 2
    first = supervisor.wait_for("worker.exited")
    assert (first["reason"], first["exit_code"]) == ("timeout", 0)
    assert len(supervisor.events("job.processed", pid=first["pid"])) == 49


@pytest.mark.parametrize(
    "trouble",
    [
        "sys.exit(3)",
        "[asyncio.get_running_loop().stop(), 1 / 0]",
        "[[task.cancel() for task in asyncio.all_tasks() - {asyncio.current_task()}], 1 / 0]",
    ],
    ids=["exits", "stops the loop", "cancels all tasks"],
)
def test_one_that_tries_to_end_the_others(project, trouble):
    supervisor = start(project, f"@job\nasync def culprit(): await then(lambda: {trouble})")
    the_one_failure(project)
    assert supervisor.events("worker.exited") == []


def test_a_job_that_must_never_repeat_runs_alone(project, on_each_store):
    app = """
        import asyncio
        running = set()

        async def work(n, kind):
            running.add(n)
            beside = len(running)
            await asyncio.sleep(0.02)
            note(kind, max(beside, len(running)), current_job().attempt)
            running.remove(n)

        @job(max_crashes=1)
        async def once(n): await work(n, "once")

        @job
        async def usual(n): await work(n, "usual")
        """
    project.app(app)
    project.dispatch("[(once if n % 10 > 6 else usual).dispatch(n) for n in range(60)]")
    project.tickd("work", "--concurrency", 20, "--stop-when-empty")
    assert project.lines("once") == ["1 1"] * 18
    assert len(project.lines("usual")) == 42 and set(project.lines("usual")) != {"1 1"}


def test_one_that_does_not_yield_is_retried_alone(project):
    culprit = "@job(timeout=0.5, tries=3)\ndef culprit(): time.sleep(600)"
    supervisor = start(project, culprit, "kill_after = 0.2", WAITS_LONGER)
    supervisor.wait_for("job.retrying", job="app.culprit")
    project.open_gate()
    assert the_one_failure(project)["attempts"] == 3
    assert {e["attempt"] for e in supervisor.events("job.processed")} <= {1, 2}


def test_one_whose_exception_cannot_be_printed(project):
    culprit = """
class ApiError(Exception):
    def __getattr__(self, name): return {}[name]

@job
async def culprit():
    note("culprit")
    raise ApiError("teapot")
"""
    start(project, culprit)
    assert the_one_failure(project)["error"] == "ApiError: teapot"


BYSTANDERS = """
import asyncio, ctypes

@job(timeout=2)
async def bystander():
    note("started")
    await ahold()

@job
async def leaves(seconds):
    async def blocks():
        await ahold("block")
        note("blocking")
        time.sleep(seconds)
    global kept
    kept = asyncio.create_task(blocks())
"""


@pytest.mark.parametrize(
    "trouble",
    [
        "leaves.dispatch(3)",
        "keeps_the_gil.dispatch()",
        "[blocks_briefly.dispatch() for _ in range(6)]",
    ],
    ids=["a task that is left behind", "C code in a thread", "several in a row"],
)
def test_whatever_holds_up_the_loop_is_not_charged_to_the_others(project, trouble):
    more = """
@job
def keeps_the_gil():
    hold("block")
    note("blocking")
    ctypes.PyDLL(None).system(b"sleep 3")

@job
async def blocks_briefly():
    await ahold("block")
    note("blocking")
    time.sleep(0.5)
"""
    project.app(BYSTANDERS + more, "[workers.default]\nconcurrency = 10")
    project.dispatch(trouble, "bystander.dispatch()")
    supervisor = project.start()
    project.wait_for_lines("started")
    project.open_gate("block")
    supervisor.wait_for("worker.blocked")
    project.open_gate()
    supervisor.wait_for("job.processed", job="app.bystander")
    assert supervisor.events("job.failed") == []


def test_a_task_that_blocks_an_idle_worker_for_ever_costs_only_that_worker(project):
    project.app(BYSTANDERS, "[workers.default]\nconcurrency = 10\ntimeout = 1\nkill_after = 1")
    project.dispatch("leaves.dispatch(600)")
    supervisor = project.start()
    until(lambda: supervisor.events("job.processed") and project.json("jobs", "list") == [])
    project.open_gate("block")
    project.wait_for_lines("blocking")
    project.open_gate()
    project.dispatch("bystander.dispatch()")
    supervisor.wait_for("job.processed", job="app.bystander")
    assert "what the job app.leaves left on it" in supervisor.wait_for("worker.exited")["reason"]


def test_a_listener_that_hangs_fails_no_other_job(project):
    hangs = """
@job(timeout=0.5)
def quick(): ...

@on(JobProcessed)
def hangs(event): time.sleep(600 * (event.job == "app.quick"))
"""
    project.app(BYSTANDERS + hangs, "[workers.default]\nconcurrency = 2\nkill_after = 0.2")
    project.dispatch("bystander.options(timeout=60).dispatch(); quick.dispatch()")
    supervisor = project.start()
    supervisor.wait_for("worker.exited")
    project.open_gate()
    supervisor.wait_for("job.processed", job="app.bystander")


def test_a_timeout_that_cancels_a_shared_task_fails_no_other_job(project):
    app = """
        import asyncio, functools
        refresh = functools.cache(lambda: asyncio.create_task(asyncio.sleep(600)))

        @job
        async def needs_token():
            if current_job().attempt == 1:
                await refresh()
        """
    project.app(app, "[workers.default]\nconcurrency = 2")
    project.dispatch("needs_token.options(timeout=0.5).dispatch(); needs_token.dispatch()")
    supervisor = project.start()
    assert supervisor.wait_for("job.processed")["attempt"] == 2
    assert len(supervisor.events("job.failed")) == 1


def test_each_job_gets_a_thread_from_the_loop_and_abandoned_ones_end_the_worker(project):
    app = """
        import asyncio

        def work():
            note("started")
            hold()

        @job
        async def in_thread(): await asyncio.to_thread(work)
        """
    project.app(app, "[workers.default]\nconcurrency = 40\ntimeout = 3\nkill_after = 1")
    project.dispatch("in_thread.dispatch_many([()] * 40)")
    supervisor = project.start()
    assert supervisor.wait_for("worker.exited")["reason"] == "unclean"
    assert len(project.lines("started")) == 40


def test_a_worker_that_gets_too_few_threads_makes_do(project):
    app = """
        import threading
        start = threading.Thread.start

        def limited(thread):
            if sum(each.name.startswith("job-") for each in threading.enumerate()) >= 3:
                raise RuntimeError("can't start new thread")
            start(thread)

        threading.Thread.start = limited

        @job
        def plain(): note("ran", current_job().attempt)
        """
    project.app(app)
    project.dispatch("plain.dispatch_many([()] * 30)")
    log = project.tickd("work", "--concurrency", 10, "--stop-when-empty").stderr
    assert project.lines("ran") == ["1"] * 30 and log.count("worker.no_thread") == 1


@pytest.mark.parametrize(
    "patch",
    ["from gevent import monkey; monkey.patch_all()", "import eventlet; eventlet.monkey_patch()"],
    ids=["gevent", "eventlet"],
)
def test_a_greenlet_that_times_out_while_it_waits_gets_no_worker_killed(project, patch):
    app = f"""
        {patch}
        @job(timeout=0.5)
        def waits(): time.sleep(600)
        @job
        def bystander(): hold()
        """
    project.app(app, "[workers.default]\nconcurrency = 4\nkill_after = 600")
    project.dispatch("bystander.dispatch(); waits.dispatch()")
    supervisor = project.start()
    assert "time.sleep(600)" in supervisor.wait_for("job.failed")["traceback"]
    project.open_gate()
    supervisor.wait_for("job.processed", attempt=1)
