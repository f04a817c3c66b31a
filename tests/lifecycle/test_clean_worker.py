"""Promise 9: one job cannot fail the next on its worker."""

import textwrap

import pytest

IMPORTS = "import asyncio, concurrent.futures, contextvars, decimal, io, logging, signal\n"
STATE = """
user = contextvars.ContextVar("user")
user.set("nobody")
decimal.getcontext().prec = 9
signal.signal(signal.SIGUSR1, lambda *_: None)
on(WorkerStarting)(lambda event: os.umask(0o027))

def state():
    umask = os.umask(0); os.umask(umask)
    wakeup = signal.set_wakeup_fd(-1); signal.set_wakeup_fd(wakeup)
    return {
        "handlers": [signal.getsignal(n) for n in range(1, 32)],
        "mask": signal.pthread_sigmask(signal.SIG_BLOCK, ()),
        "wakeup": wakeup,
        "timers": [signal.getitimer(n)[1] for n in range(3)],
        "folder": os.getcwd(),
        "umask": umask,
        "user": user.get(),
        "precision": decimal.getcontext().prec,
        "streams": [id(sys.stdin), id(sys.stdout), id(sys.stderr)],
        "files": [(os.fstat(fd).st_ino, os.get_blocking(fd)) for fd in range(3)],
    }
"""
CHANGES = [
    "signal.signal(signal.SIGTERM, signal.SIG_DFL); signal.signal(signal.SIGUSR1, print)",
    "signal.signal(signal.SIGCHLD, signal.SIG_IGN)",
    "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM, signal.SIGTERM])",
    "signal.set_wakeup_fd(-1)",
    "signal.signal(signal.SIGALRM, print); signal.setitimer(signal.ITIMER_REAL, 9, 9)",
    "signal.signal(signal.SIGPROF, print); signal.setitimer(signal.ITIMER_PROF, 9, 9)",
    "os.mkdir('gone'); os.chdir('gone'); os.rmdir('../gone')",
    "os.umask(0o777)",
    "user.set('alice'); decimal.getcontext().prec = 2",
    "sys.stdin = sys.stdout = sys.stderr = io.StringIO()",
    "sys.stdout = io.TextIOWrapper(sys.stdout.buffer); print('left in a buffer')",
    "sys.stdout = os.fdopen(1, 'w')",
    "os.close(0); os.close(1); os.dup2(os.open('/dev/null', os.O_WRONLY), 2)",
    "os.set_blocking(1, False)",
]


def drain(project, source, calls, *flags):
    project.app(IMPORTS + textwrap.dedent(source))
    project.dispatch(calls)
    supervisor = project.start("work", "--stop-when-empty", *flags)
    assert supervisor.wait(60) == 0
    return supervisor


def failures(supervisor):
    return [(event["job"], event["error"]) for event in supervisor.events("job.failed")]


def exits(supervisor):
    return [event["reason"] for event in supervisor.events("worker.exited")]


def test_each_job_finds_the_process_as_the_app_set_it_up(project):
    source = f"""{STATE}
first = {{}}
@job
def change(code): exec(code); raise LookupError
@job
def look():
    now = state()
    first.update(first or now)
    assert (now["umask"], now["user"], now["precision"]) == (0o027, "nobody", 9)
    assert now == first, [key for key in now if now[key] != first[key]]
    print("looked")
"""
    calls = f"look.dispatch()\nfor code in {CHANGES}: change.dispatch(code); look.dispatch()"
    supervisor = drain(project, source, calls)
    assert failures(supervisor) == [("app.change", "LookupError")] * len(CHANGES)
    assert len(supervisor.events("worker.output", line="looked")) == len(CHANGES) + 1
    assert supervisor.events("worker.output", line="left in a buffer")
    assert exits(supervisor) == ["empty"]


def test_a_jobs_listeners_share_its_context_and_folder(project):
    source = """
        user = contextvars.ContextVar("user")
        @on(JobProcessing)
        def before(event): sys.token = user.set("alice"); os.chdir("/")
        @job
        def work(): note("seen", user.get(), os.getcwd())
        @on(JobProcessed)
        def after(event): work(); user.reset(sys.token); note("seen", "reset")
    """
    drain(project, source, "work.dispatch()")
    assert project.lines("seen") == ["alice /", "alice /", "reset"]


@pytest.mark.parametrize("policy", ["", "import uvloop; uvloop.install()"], ids=["asyncio", "uv"])
def test_a_worker_that_cannot_be_restored_is_replaced(project, policy):
    source = f"""
        {policy}
        logging.basicConfig()
        loop = asyncio.new_event_loop()
        asyncio.set_event_loop(loop)
        @job
        def close_loop(): asyncio.get_event_loop().close()
        @job
        def close_stream(): sys.stderr.close()
        @job
        async def leave_handler(): loop.add_signal_handler(signal.SIGTERM, loop.stop)
        @job
        async def end_executor():
            with concurrent.futures.ThreadPoolExecutor() as pool: loop.set_default_executor(pool)
        @job
        async def look(): await loop.run_in_executor(None, logging.error, "looked")
    """
    spoilers = ["close_loop", "close_stream", "leave_handler", "end_executor"]
    spoilers = spoilers[:3] if policy else spoilers  # uvloop does not show its executor.
    calls = "; ".join(f"{name}.dispatch(); look.dispatch()" for name in spoilers)
    supervisor = drain(project, source, calls)
    assert failures(supervisor) == []
    assert len(supervisor.events("worker.output", line="ERROR:root:looked")) == len(spoilers)
    assert exits(supervisor) == ["unclean"] * len(spoilers) + ["empty"]


def test_plain_jobs_use_asyncio_in_any_order(project):
    source = """
        @job
        def modern(): asyncio.run(asyncio.sleep(0))
        @job
        def older(close):
            if sys.version_info >= (3, 14):  # It no longer makes a loop on demand.
                asyncio.set_event_loop(asyncio.new_event_loop())
            loop = asyncio.get_event_loop()
            loop.run_until_complete(asyncio.sleep(0))
            if close: loop.close()
        @job
        async def native(): await asyncio.sleep(0)
    """
    calls = "modern.dispatch(); older.dispatch(True); older.dispatch(True); native.dispatch(); "
    calls += "modern.dispatch(); older.dispatch(False); native.dispatch()"
    supervisor = drain(project, source, calls)
    assert len(supervisor.events("job.processed")) == 7
    assert exits(supervisor) == ["empty"]


@pytest.mark.parametrize("policy", ["", "import uvloop; uvloop.install()"], ids=["asyncio", "uv"])
def test_tasks_left_on_the_loop_serve_later_jobs_and_cannot_end_them(project, policy):
    source = f"""
        {policy}
        kept, requests = [], asyncio.Queue()
        async def serve():
            while True:
                action, reply = await requests.get()
                kept.append(asyncio.create_task(perform(action)))
                asyncio.get_running_loop().call_later(0.01, reply.set_result, None)
        async def perform(action): eval(action)
        @job
        async def connect(): kept.append(asyncio.create_task(serve()))
        @job
        async def ask(action):
            requests.put_nowait((action, reply := asyncio.Future()))
            await reply
        @job
        async def leave(): sys.exit(3)
    """
    actions = ["None", "sys.exit(1)", "asyncio.get_running_loop().stop()"]
    calls = f"connect.dispatch(); leave.dispatch(); ask.dispatch_many(zip({actions}))"
    supervisor = drain(project, source, calls)
    assert failures(supervisor) == [("app.leave", "SystemExit: 3")]
    assert len(supervisor.events("job.processed", job="app.ask")) == 3


def test_a_job_spends_no_try_when_an_earlier_jobs_task_blocks_the_loop(project):
    source = """
        kept, begun = [], asyncio.Event()
        async def block(): await begun.wait(); time.sleep(99)
        @job
        async def careless(): kept.append(asyncio.create_task(block()))
        @job(timeout=1)
        async def innocent(): begun.set(); await asyncio.sleep(0.01)
    """
    supervisor = drain(project, source, "careless.dispatch(); innocent.dispatch()")
    assert "app.careless left on it" in supervisor.events("job.retrying")[0]["error"]
    assert supervisor.events("job.processed", job="app.innocent", attempt=2)


def test_a_job_still_times_out_beside_an_earlier_jobs_busy_task(project):
    source = """
        kept = []
        async def busy():
            while True: sum(range(20_000)); await asyncio.sleep(0)
        @job
        async def first(): kept.append(asyncio.create_task(busy()))
        @job(timeout=0.3)
        async def slow(): await asyncio.sleep(99)
    """
    supervisor = drain(project, source, "first.dispatch(); slow.dispatch()")
    assert "JobTimeout" in supervisor.events("job.failed", attempt=1)[0]["error"]


PLAYWRIGHT = """
from playwright.sync_api import sync_playwright
@job
def start(): sys.driver = sync_playwright().start()
@job
def use(): sys.driver.request.new_context().dispose()
@job
def run_a_loop(): asyncio.run(asyncio.sleep(0))
"""


def test_a_loop_that_a_job_leaves_running_fails_no_other_job(project):
    supervisor = drain(project, PLAYWRIGHT, "start.dispatch(); run_a_loop.dispatch()")
    assert (failures(supervisor), exits(supervisor)) == ([], ["unclean", "empty"])


def test_a_loop_that_the_app_leaves_running_serves_every_job(project):
    source = PLAYWRIGHT + "on(WorkerStarting)(lambda event: start())"
    supervisor = drain(project, source, "use.dispatch(); use.dispatch()")
    assert (failures(supervisor), exits(supervisor)) == ([], ["empty"])
