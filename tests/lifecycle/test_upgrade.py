"""Promise 4 for tickd itself: the last release, from this repository's history, hands over."""

import json
import os
import shutil
import signal
import sys

import pytest

from support.ledger import TICK, accounted, assert_each_second_once, slots_of
from support.project import HOLD, REPOSITORY
from support.releases import LAST, environment_of, install
from support.waiting import passes, until
from tickd import __version__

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


@pytest.fixture(scope="session")
def first_release(tmp_path_factory):
    return environment_of("0.1.0", tmp_path_factory)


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


def upgrade_under_load(projects, released, store_url, how, version=LAST):
    """A second host stays on the last release, and works on the same queue."""
    project, other, records = projects("project"), projects("other"), projects("")
    project.app(APP, f'store = "{store_url}"\n{CONFIG}')
    other.app(APP, f'store = "{store_url}"')
    old_python, deploy = str(released / "bin/python"), how(project, released)
    next(deploy)
    supervisor = project.start("-m", "tickd", "run", program=str(project / "current/bin/python"))
    assert supervisor.events("supervisor.ready")[0]["version"] == version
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
    assert stays.wait_for("supervisor.ready", 2)["version"] == version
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


def test_the_first_release_restarts_into_this_one_too(projects, first_release, url_of):
    upgrade_under_load(projects, first_release, url_of("sqlite"), swap_a_symlink, "0.1.0")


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


def test_restart_wait_tells_how_an_upgrade_went_and_a_downgrade_is_refused(
    project, released, first_release
):
    project.config(TICK)
    deploy = swap_a_symlink(project, released)
    next(deploy)
    supervisor = project.start(program=str(project / "current/bin/tickd"))
    next(deploy)
    project.config(TICK + "timout = 1")
    assert "timout" in project.tickd("restart", "--wait", code=1).stderr
    project.config(TICK)
    assert __version__ in project.tickd("restart", "--wait").stdout
    (project / "next").symlink_to(first_release)
    (project / "next").replace(project / "current")
    assert "stop it and start it" in project.tickd("restart", "--wait", code=1).stderr
    supervisor.wait_for_more("task.finished")


SHARED = """
import tickd

@job
def work(n):
    note("../started", n, tickd.__version__)
    hold()
    note("../ran", n)
    return n

@job
def mend(n):
    if not os.path.exists("../mended"):
        raise ValueError
    note("../ran", n)

def dispatch_each_kind():
    work.dispatch(0)
    work.options(headers={"a": 1}, expires=600, retry_on=OSError, backoff=exponential()).dispatch(1)
    work.options(unique=True, keep_result=True, delay="1ms").dispatch(2)
    work.options(debounce="1ms").dispatch(3)
    work.options(rate="100/s", concurrency=1, key="{n}").dispatch(4)
    chain(work.bind(5), batch([work.bind(6), work.bind(7)], then=work.bind(8))).dispatch()
    batch([work.bind(n) for n in range(9, 2500)], then=work.bind(2500)).dispatch()
"""


class Host:
    def __init__(self, project, environment, store_url):
        self.project = project
        self._python, self._tickd = f"{environment}/bin/python", f"{environment}/bin/tickd"
        project.app(SHARED, f'store = "{store_url}"\nlease = 2')

    def evaluate(self, expression):
        source = f"from app import *; print({expression})"
        return self.project.run([self._python, "-c", source]).stdout.strip()

    def tickd(self, *words):
        return self.project.run([self._tickd, *words]).stdout

    def work(self, *words):
        return self.project.start("work", *words, program=self._tickd)


@pytest.fixture(params=["old and new", "new and old"])
def hosts(request, projects, released, store_url):
    """Two hosts on one store, of which one is on the last release."""
    environments = {"old": released, "new": sys.prefix}
    names = request.param.split(" and ")
    return [Host(projects(name), environments[name], store_url) for name in names]


def test_each_release_runs_every_kind_of_job_that_the_other_dispatches(projects, hosts):
    (one, other), records = hosts, projects("")
    one.evaluate("dispatch_each_kind()")
    assert one.evaluate("work.dispatch(-1).cancel()") == "True"
    other.project.open_gate()
    worker = other.work("--concurrency", 20)
    assert sorted(map(int, records.wait_for_lines("ran", 2501))) == list(range(2501))
    assert worker.events(level="warning") == []


def test_each_release_follows_and_retries_the_jobs_of_the_other(projects, hosts):
    (one, other), records = hosts, projects("")
    flow = one.evaluate("chain(mend.bind(1), work.options(keep_result=True).bind(2)).dispatch().id")
    delayed = one.evaluate("work.options(delay=600, unique=True).dispatch(3).id")
    assert other.evaluate("work.options(unique=True).dispatch(3).id") == delayed
    assert other.evaluate(f"find({delayed!r}).cancel()") == "True"
    one.project.open_gate()
    one.work().wait_for("job.failed")
    records.open_gate("mended")
    other.tickd("failed", "retry", "--all")
    until(lambda: json.loads(other.tickd("jobs", "show", flow, "--json"))["state"] == "done")
    assert records.lines("ran") == ["1", "2"]


def test_the_releases_share_a_limit_and_rescue_each_others_jobs(projects, hosts):
    (one, other), records = hosts, projects("")
    one.evaluate("work.options(concurrency=10).dispatch_many((n,) for n in range(15))")
    first = one.work("--concurrency", 20)
    records.wait_for_lines("started", 10)
    other.work("--concurrency", 20)
    passes(3)
    assert len(records.lines("started")) == 10

    first.kill()
    os.kill(first.wait_for("worker.started")["pid"], signal.SIGKILL)
    other.project.open_gate()
    assert sorted(map(int, records.wait_for_lines("ran", 15))) == list(range(15))
