"""`rate`, `key` and `debounce`, with real workers."""

import os
import signal
import time

from support.waiting import passes


def test_a_rate_holds_across_two_supervisors(projects, store_url):
    app = """
    @job(rate="5/250ms", key="{account}")
    def call(account: str, n: int):
        note("../" + account, time.time(), n, current_job().attempt)

    on(WorkerStarting)(lambda event: print("up"))
    """
    hosts, records = [projects("one"), projects("two")], projects("")
    for host in hosts:
        host.app(app, f'store = "{store_url}"')
    supervisors = [host.start("work", "--concurrency", 1 + n) for n, host in enumerate(hosts)]
    for supervisor in supervisors:
        supervisor.wait_for("worker.output", line="up")
    calls = "call.dispatch_many((a, n) for a in 'ab' for n in range(40))"
    began = float(hosts[0].python(f"from app import *; print(time.time()); {calls}").stdout)
    for account in "ab":
        lines = [line.split() for line in records.wait_for_lines(account, 40)]
        starts = sorted(float(at) for at, _, _ in lines)
        # A busy machine can make a start late, but none can be earlier than its turn.
        assert all(at >= began + nth // 5 * 0.25 for nth, at in enumerate(starts))
        assert sorted((int(n), attempt) for _, n, attempt in lines) == [(n, "1") for n in range(40)]
    assert all(each.events("job.processed") for each in supervisors)


def test_stop_when_empty_waits_for_a_rate(project):
    project.app('@job(rate="2/200ms")\ndef call(n: int): note("ran", n)')
    project.dispatch("call.dispatch_many((n,) for n in range(6))")
    project.tickd("work", "--stop-when-empty")
    assert project.lines("ran") == list("012345")


def test_the_place_of_a_killed_holder_neither_leaks_nor_doubles(project, on_each_store):
    app = """
    import fcntl

    @job(concurrency=1, key="{account}")
    def sync(account: str, n: int):
        with open(f"lock-{account}", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            note(account, n, os.getpid())
            hold(f"gate-{account}")
    """
    project.app(app)
    project.open_gate("gate-b")
    project.dispatch("sync.dispatch_many([('a', n) for n in range(20)] + [('b', 0)])")
    supervisor = project.start("work", "--processes", 2)
    project.wait_for_lines("b")
    os.kill(int(project.wait_for_lines("a")[0].split()[1]), signal.SIGKILL)
    project.wait_for_lines("a", 2)
    project.open_gate("gate-a")
    project.dispatch("[sync.dispatch('a', n) for n in range(20, 60)]")
    supervisor.wait_for("job.processed", 61)
    assert len(project.lines("a")) == 61
    assert supervisor.events("job.failed") == []


def test_a_debounced_job_runs_once_with_the_latest_arguments(project, on_each_store):
    app = """
    @job(debounce="50ms", key="{document}")
    def index(document: int, version: int):
        note("ran", document, version)
    """
    project.app(app)
    project.dispatch(
        "handles = [index.dispatch(d, version=v) for v in range(5) for d in (1, 2)]",
        "assert len(set(handles)) == 2 and [h.duplicate for h in handles[1:3]] == [False, True]",
    )
    project.start("work").wait_for("job.processed", 2)
    assert sorted(project.lines("ran")) == ["1 4", "2 4"]
    assert project.json("jobs", "list") == []


def test_a_job_that_waits_to_run_alone_is_counted_when_it_starts(project):
    app = """
    @job
    def long():
        note("started", "long")
        hold()

    @job(rate="1/s", max_crashes=1)
    def call():
        note("calls", time.time(), current_job().attempt)
    """
    project.app(app)
    project.dispatch("long.dispatch(); call.dispatch_many([()] * 2)")
    project.start("work", "--concurrency", 3, "--extra-processes", 0)
    project.wait_for_lines("started")
    passes(1.1)
    opened = time.time()
    project.open_gate()
    _, (second, attempt) = (line.split() for line in project.wait_for_lines("calls", 2))
    assert float(second) >= opened + 1
    assert attempt == "1"
