"""Promise 4 for tickd itself: the last release, from this repository's history, hands over."""

import fcntl
import os
import shutil
import signal
import subprocess
import sys

import pytest

from support.ledger import TICK, accounted, assert_each_second_once, slots_of
from support.project import HOLD, REPOSITORY
from support.waiting import passes, until
from tickd import __version__

RELEASED_COMMIT, RELEASED_VERSION = "979d261", "0.1.0"

APP = """
@job
def count(number: int, padding: str):
    note("../ran", number, len(padding))

@job(queue="long")
def long():
    note("../long", "started")
    print("job before")
    hold()
    print("job after")

if __name__ == "__main__":
    for number in range(10**6):
        if os.path.exists("enough"):
            break
        padding = "x" * (number % 5 * 3000)
        count.dispatch(number, padding)
        note("../accepted", number, len(padding))
        time.sleep(0.01)
"""
CONFIG = f"""
{TICK}
[tasks.long]
command = "echo before; {HOLD}; echo after > /dev/stderr; exit 7"
every = 1
overlap = "skip"
output = "long.out"
append = true
on_failure = "echo $TICKD_EXIT_CODE >> hook"

[workers.default]
[workers.long]
queues = ["long"]
"""

pytestmark = pytest.mark.timeout(600)


def install(environment, requirement):
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin/python"]
    subprocess.run([*pip, "install", "--quiet", requirement], check=True)


@pytest.fixture(params=["sqlite", "redis"])
def store_url(request, url_of):
    """The kinds that the last release has."""
    return url_of(request.param)


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """An environment with the last release. pytest's workers share it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "released"
    git = subprocess.run(["git", "-C", REPOSITORY, "archive", RELEASED_COMMIT], capture_output=True)
    if git.returncode:
        pytest.skip("needs the repository's history")
    with open(f"{folder}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "bin/tickd").exists():
            os.makedirs(source := f"{folder}-source", exist_ok=True)
            subprocess.run(["tar", "-x", "-C", source], input=git.stdout, check=True)
            subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
            install(folder, f"{source}[redis]")
    return folder


def swap_a_symlink(project, released):
    (project / "current").symlink_to(released)
    yield
    (project / "next").symlink_to(sys.prefix)
    (project / "next").replace(project / "current")
    yield


def install_over_it(project, released):
    shutil.copytree(released, project / "current", symlinks=True)
    yield
    install(project / "current", str(REPOSITORY))
    yield


def upgrade_under_load(projects, released, store_url, how):
    """A second host stays on the last release, and works on the same queue."""
    project, other, records = projects("project"), projects("other"), projects("")
    project.app(APP, f'store = "{store_url}"\n{CONFIG}')
    other.app(APP, f'store = "{store_url}"')
    old_python, deploy = str(released / "bin/python"), how(project, released)
    next(deploy)
    supervisor = project.start("-m", "tickd", "run", program=str(project / "current/bin/python"))
    assert supervisor.events("supervisor.ready")[0]["version"] == RELEASED_VERSION
    stays = other.start("work", program=str(released / "bin/tickd"))
    project.run([old_python, "-c", "import app; app.long.dispatch()"])
    app = other.start("app.py", program=old_python, ready=False)
    supervisor.wait_for("task.output", line="before")
    supervisor.wait_for("worker.output", line="job before")
    supervisor.wait_for("job.processed")

    next(deploy)
    project.run([project / "current/bin/python", "-m", "tickd", "restart"])
    ready = supervisor.wait_for("supervisor.ready", 2)
    assert (ready["pid"], ready["version"]) == (supervisor.pid, __version__)
    assert stays.wait_for("supervisor.ready", 2)["version"] == RELEASED_VERSION
    new_worker = supervisor.wait_for("worker.started", 2, pool="default")["pid"]
    supervisor.wait_for("job.processed", 10, pid=new_worker)
    stays.wait_for_more("job.processed", 10)
    supervisor.wait_for_more("task.skipped", task="long", reason="overlap")
    first_run = supervisor.events("task.started", task="long")[0]["run"]
    assert supervisor.events("task.finished", task="long") == []

    project.open_gate()
    other.open_gate("enough")
    assert supervisor.wait_for("task.finished", run=first_run)["exit_code"] == 7
    supervisor.wait_for("job.processed", job="app.long")
    assert app.wait() == 0
    until(lambda: not any(q["ready"] + q["running"] for q in project.json("queues")))
    assert (supervisor.stop(), stays.stop()) == (0, 0)

    assert sorted(records.lines("ran")) == sorted(records.lines("accepted"))
    assert records.lines("long") == ["started"]
    assert project.json("failed", "list") == []
    assert_each_second_once(slots_of(project))
    assert_each_second_once(accounted(project.history("long")))
    logged = [event["line"] for event in supervisor.events("task.output", run=first_run)]
    (kept,) = [r for r in project.json("logs", "long", "--runs", 99) if r["id"] == first_run]
    assert logged == kept["output"].splitlines() == ["before", "after"]
    assert project.lines("long.out") == logged * len(project.lines("hook"))
    assert [e["line"] for e in supervisor.events("worker.output")] == ["job before", "job after"]
    assert supervisor.events(level="warning") == []


def test_an_upgrade_by_symlink_misses_loses_and_repeats_nothing(projects, released, store_url):
    upgrade_under_load(projects, released, store_url, swap_a_symlink)


def test_so_does_an_upgrade_in_place(projects, released, tmp_path):
    upgrade_under_load(projects, released, f"sqlite://{tmp_path}/store.db", install_over_it)


def test_an_old_workers_first_async_job_may_come_after_an_install_in_place(project, released):
    app = "@job\ndef plain(): ...\n@job\nasync def awaits(): ..."
    project.app(f"{app}\n@job(timeout=0.2)\nasync def blocks(): time.sleep(60)")
    deploy = install_over_it(project, released)
    next(deploy)
    supervisor = project.start("-m", "tickd", "work", program=str(project / "current/bin/python"))
    project.python("import app; app.plain.dispatch()")
    old_worker = supervisor.wait_for("job.processed")["pid"]
    next(deploy)
    project.python("import app; app.awaits.dispatch(); app.blocks.dispatch()")
    assert supervisor.wait_for("job.processed", job="app.awaits")["pid"] == old_worker
    assert supervisor.wait_for("job.failed", pid=old_worker)["error"].startswith("JobTimeout")


def test_restart_wait_tells_how_an_upgrade_went_and_a_downgrade_is_refused(project, released):
    project.config(TICK)
    deploy = swap_a_symlink(project, released)
    next(deploy)
    supervisor = project.start(program=str(project / "current/bin/tickd"))
    next(deploy)
    assert "restart --wait" in project.tickd("reload", code=1).stderr
    project.config(TICK + "timout = 1")
    assert "timout" in project.tickd("restart", "--wait", code=1).stderr
    project.config(TICK)
    assert __version__ in project.tickd("restart", "--wait").stdout
    (project / "next").symlink_to(released)
    (project / "next").replace(project / "current")
    assert "stop it and start it" in project.tickd("restart", "--wait", code=1).stderr
    supervisor.wait_for_more("task.finished")


SHARED = """
import tickd
IS_NEW = hasattr(tickd, "find")

@job
def work(n):
    note("../started", n, IS_NEW)
    hold()
    note("../ran", n)
"""


def two_releases(projects, store_url, config=""):
    old, new = projects("old"), projects("new")
    for project in (old, new):
        project.app(SHARED, f'store = "{store_url}"\n{config}')
    return old, new, projects("")


def test_the_last_release_runs_plain_jobs_and_leaves_the_others(projects, released, store_url):
    old, new, records = two_releases(projects, store_url)
    old.open_gate()
    new.open_gate()
    options = ["{}", "dict(headers={'a': 1})", "dict(expires=600)", "dict(retry_on=OSError)"]
    options += ["dict(backoff=exponential())"]
    new.dispatch(*(f"work.options(**{each}).dispatch({n})" for n, each in enumerate(options)))
    new.dispatch("assert work.dispatch(-1).cancel()")
    old.run([released / "bin/tickd", "work", "--stop-when-empty"])
    assert records.lines("started") == ["0 False"]
    new.start("work", "--concurrency", 5).wait_for("job.processed", 4)
    assert sorted(records.lines("ran")) == list("01234")


def test_jobs_that_the_last_release_adds_moves_and_ends_are_found(projects, released, store_url):
    old, new, records = two_releases(projects, store_url)

    def by_old(expression):
        source = f"from app import *; print({expression}.id)"
        return old.run([released / "bin/python", "-c", source]).stdout.strip()

    def state(job_id):
        return new.python(f"import tickd; print(tickd.find({job_id!r}).status().state)").stdout

    ours = new.python("from app import *; print(work.dispatch(0).id)").stdout.strip()
    delayed = by_old("work.options(delay=600).dispatch(1)")
    worker = old.start("work", program=str(released / "bin/tickd"))
    records.wait_for_lines("started")
    ready = by_old("work.dispatch(2)")
    assert (state(ours), state(ready)) == ("running\n", "ready\n")
    new.tickd("jobs", "cancel", ready)
    later = by_old("work.options(delay=600).dispatch(3)")
    old.open_gate()
    worker.wait_for("job.processed")
    assert worker.stop() == 0
    assert [state(each) for each in (later, delayed, ours)] == ["delayed\n"] * 2 + ["gone\n"]
    assert [job["id"] for job in new.json("jobs", "list")] == [delayed, later]
    assert records.lines("ran") == ["0"]


def test_the_last_release_takes_no_job_from_a_worker_with_many(projects, released, store_url):
    old, new, records = two_releases(projects, store_url, "lease = 1")
    new.dispatch("work.options(concurrency=10).dispatch_many((n,) for n in range(15))")
    ours = new.start("work", "--concurrency", 20)
    records.wait_for_lines("started", 10)
    theirs = old.start("work", program=str(released / "bin/tickd"))
    passes(3)
    assert {line.split()[1] for line in records.lines("started")} == {"True"}

    ours.kill()
    os.kill(ours.wait_for("worker.started")["pid"], signal.SIGKILL)
    theirs.wait_for("job.retrying")
    old.open_gate()
    new.open_gate()
    new.start("work", "--concurrency", 20)
    assert sorted(map(int, records.wait_for_lines("ran", 15))) == list(range(15))


NEW_KINDS = """
@job
def mend(n):
    if not os.path.exists("gate"):
        raise ValueError
    note("../ran", n)

def dispatch_new_kinds():
    chain(work.bind(1), batch([work.options(concurrency=1).bind(2)], then=work.bind(3))).dispatch()
    work.options(rate="1/h").dispatch_many([(4,), ("held back",)])
    work.options(concurrency=1, key="{n}").dispatch(5)
    work.options(debounce="1ms").dispatch(6)
"""


def test_the_last_release_breaks_no_flow_and_no_limit(projects, released, store_url):
    old, new, records = two_releases(projects, store_url, "lease = 1")
    new.app(SHARED + NEW_KINDS, None)
    old_tickd = str(released / "bin/tickd")
    flow = new.python("from app import *; print(chain(mend.bind(7), work.bind(8)).dispatch().id)")
    new.tickd("work", "--stop-when-empty")
    new.dispatch("dispatch_new_kinds()")

    # It does not take back a member whose worker and supervisor were lost.
    lost = new.start("work")
    assert records.wait_for_lines("started") == ["1 True"]
    lost.kill()
    os.kill(lost.wait_for("worker.started")["pid"], signal.SIGKILL)
    theirs = old.start("work", "--max-crashes", 1, "--unknown-for", "1s", program=old_tickd)
    new.dispatch("work.options(concurrency=1).dispatch(0)")
    assert records.wait_for_lines("started", 2)[1] == "0 False"
    passes(2)

    # A member waits for the place that it holds, and gets it afterwards.
    new.open_gate()
    new.start("work")
    assert sorted(records.wait_for_lines("ran", 4)) == list("1456")
    old.open_gate()
    assert sorted(records.wait_for_lines("ran", 7)) == list("0123456")
    assert [event["event"] for event in theirs.events() if "job" in event] == ["job.processed"]
    assert theirs.stop() == 0

    old.run([old_tickd, "failed", "retry", "--all"])
    until(lambda: new.json("jobs", "show", flow.stdout.strip())["state"] == "done")
    assert sorted(records.lines("ran")) == list("012345678")
