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
