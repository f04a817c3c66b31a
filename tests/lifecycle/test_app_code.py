"""Code that works outside a worker works inside."""

import os
import signal
import sys

import pytest

from support.waiting import alive, until

PATCHES = {
    "gevent": "from gevent import monkey, spawn; monkey.patch_all()\n",
    "eventlet": "import eventlet; eventlet.monkey_patch(); from eventlet import spawn\n",
}
GREEN_JOBS = """
import ctypes, threading
@job(keep_result=True)
def together(count: int) -> int:
    arrived = threading.Barrier(count + 1)
    for _ in range(count): spawn(arrived.wait)
    arrived.wait()
    return count
def spin():
    while True: pass
@job(timeout=0.3)
def overrun(how):
    try:
        if how == "beside": spawn(spin)
        spin() if how == "spin" else time.sleep(99)
    finally:
        time.sleep(0.01)
        note("cleaned", how)
@job
def slow(): note("began", os.getpid()); hold()
@job(timeout=1)
def stuck(): note("began", os.getpid()); ctypes.CDLL(None).system(b"sleep 99")
@job
def later(): spawn(lambda: hold("idle") or note("background"))
"""
LOOP_AT_IMPORT = """
import asyncio, signal, socket
{policy}
asyncio.set_event_loop(loop := asyncio.new_event_loop())
ours, theirs = socket.socketpair()
reader, writer = loop.run_until_complete(asyncio.open_connection(sock=ours))
@job
async def ask():
    loop.call_soon(theirs.send, b"hello\\n")
    note("heard", (await reader.readline()).decode().strip())
"""


@pytest.fixture(params=PATCHES)
def green(request, project, store_url):
    project.env["TICKD_STORE"] = store_url

    def write(config=""):
        project.app(
            PATCHES[request.param] + GREEN_JOBS, f"{config}\n[workers.default]\nkill_after = 2"
        )

    return write


def test_a_patched_app_dispatches_runs_times_out_and_stops(project, green):
    green()
    supervisor = project.start()
    ways = ["sleep", "spin", "beside"]
    project.dispatch(
        f"overrun.dispatch_many(zip({ways}))",
        "assert together.dispatch(3).result(60) == 3",
        "later.dispatch()",
    )
    errors = [supervisor.wait_for("job.failed", n)["error"] for n in (1, 2, 3)]
    assert all(error.startswith("JobTimeout") for error in errors)
    assert project.lines("cleaned") == ways
    idle = supervisor.wait_for("job.processed", job="app.later")["pid"]
    project.open_gate("idle")
    project.wait_for_lines("background")
    os.kill(idle, signal.SIGTERM)
    supervisor.wait_for("worker.exited", pid=idle, reason="signal")
    project.dispatch("slow.dispatch()")
    (busy,) = map(int, project.wait_for_lines("began"))
    os.kill(busy, signal.SIGTERM)
    project.open_gate()
    supervisor.wait_for("worker.exited", pid=busy, reason="signal")
    assert supervisor.events("job.processed", job="app.slow", attempt=1)


def test_a_patched_worker_outlives_its_supervisor_until_its_job_is_overdue(project, green):
    green("lease = 1")
    project.dispatch("stuck.options(timeout=3).dispatch()")
    first = project.start()
    (orphan,) = project.wait_for_lines("began")
    first.kill()
    project.start()
    until(lambda: project.lines("began")[1:] or not alive(orphan))
    assert not alive(orphan)


@pytest.mark.parametrize("policy", ["", "import uvloop; uvloop.install()"], ids=["asyncio", "uv"])
def test_a_connection_made_at_import_serves_jobs_tasks_and_tests(project, policy):
    source = LOOP_AT_IMPORT.format(policy=policy)
    project.app(source, '[tasks.t]\ncall = "app:ask"\ncron = "0 0 1 1 *"')
    project.dispatch(
        "ask.dispatch(); ask.dispatch()",
        "from tickd import testing",
        "with testing.inline(): ask.dispatch()",
    )
    project.tickd("work", "--stop-when-empty", "--timeout", 20)
    project.tickd("test", "t")
    assert project.lines("heard") == ["hello"] * 4


def test_the_apps_signal_handlers_on_its_loop_stay_but_not_for_a_stop(project):
    source = """
rang = asyncio.Event()
loop.add_signal_handler(signal.SIGUSR1, rang.set)
loop.add_signal_handler(signal.SIGTERM, note, "heard", "term")
@job
async def ring():
    os.kill(os.getpid(), signal.SIGTERM)
    os.kill(os.getpid(), signal.SIGUSR1)
    await rang.wait()
"""
    project.app(LOOP_AT_IMPORT.format(policy="") + source)
    project.dispatch("ask.dispatch(); ring.dispatch()")
    supervisor = project.start("work")
    supervisor.wait_for("job.processed", job="app.ring")
    supervisor.wait_for("worker.exited", reason="signal")
    assert project.lines("heard") == ["hello"]


def test_a_loop_that_the_app_runs_in_a_thread_is_left_to_it(project):
    project.app("""
        import asyncio, threading
        asyncio.set_event_loop(loop := asyncio.new_event_loop())
        threading.Thread(target=loop.run_forever, daemon=True).start()
        asyncio.run_coroutine_threadsafe(asyncio.sleep(0), loop).result()
        @job
        async def work():
            await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(asyncio.sleep(0), loop))
            note("ran")
    """)
    project.dispatch("work.dispatch(); work.dispatch()")
    project.tickd("work", "--stop-when-empty")
    assert len(project.lines("ran")) == 2


def test_a_forked_child_gets_its_own_signals_and_event_loop(project):
    project.app("""
        import asyncio, contextlib, multiprocessing, signal
        asyncio.set_event_loop(loop := asyncio.new_event_loop())
        def look():
            assert signal.getsignal(signal.SIGHUP) is print
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
            assert signal.getsignal(signal.SIGALRM) == signal.SIG_DFL
            assert not signal.pthread_sigmask(signal.SIG_BLOCK, ())
            with contextlib.suppress(RuntimeError):  # Python 3.14 makes no loop on demand.
                assert asyncio.get_event_loop() is not loop
        @job
        def parent():
            Process = multiprocessing.get_context("fork").Process
            for _ in range(10):
                child = Process(target=time.sleep, args=[5])
                child.start(); child.terminate(); child.join()
                note("codes", child.exitcode)
            signal.signal(signal.SIGHUP, print)
            (child := Process(target=look)).start(); child.join()
            note("codes", child.exitcode)
    """)
    project.dispatch("parent.dispatch()")
    project.tickd("work", "--once")
    assert project.lines("codes") == ["-15"] * 10 + ["0"]


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_jobs_are_passed_to_other_processes_from_a_worker_and_a_script(project, method):
    project.app(f"""
        import concurrent.futures, multiprocessing
        @job
        def square(n: int): note("squared", n); return n * n
        @job
        def spread():
            context = multiprocessing.get_context({method!r})
            with context.Pool(1) as pool:
                assert pool.map(square, [2]) == [4]
            with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
                pool.submit(send, square.options(queue="other")).result()
        def send(to): to.dispatch(3)
        if __name__ == "__main__": spread(); spread.dispatch()
    """)
    project.run([sys.executable, "app.py"])
    project.tickd("work", "--stop-when-empty", "--queue", "default")
    project.tickd("work", "--stop-when-empty", "--queue", "other")
    assert project.lines("squared") == ["2", "2", "3", "3"]


def test_what_an_async_task_leaves_on_the_apps_loop_gets_to_clean_up(project):
    project.app("""
import asyncio, atexit
from tickd import schedule
loop = asyncio.new_event_loop()
asyncio.set_event_loop(loop)
atexit.register(lambda: loop.run_until_complete(asyncio.sleep(0)) or print("still open"))
async def flush_later():
    try: await asyncio.Event().wait()
    finally: await asyncio.sleep(0); print("flushed")
async def rows():
    try: yield 1
    finally: await asyncio.sleep(0); print("closed")
async def report():
    sys.kept = asyncio.create_task(flush_later()), rows()
    await anext(sys.kept[1]); await asyncio.sleep(0)
schedule.call(report).daily().name("report")
""")
    assert "flushed\nclosed\nstill open\n" in project.tickd("test", "report").stdout
