"""Promise 11: a chain or batch always ends, and its callbacks are queued once."""

import os
import random
import signal
from contextlib import suppress

import pytest

from support.waiting import until

APP = """
import datetime

@job(keep_result=True)
def day(n: int) -> datetime.date:
    note("ran", n)
    return datetime.date(2030, 1, n)

@job
def work(word: str):
    note("ran", word)
    if word.startswith("bad") and not os.path.exists("mended"):
        raise ValueError(word)

@job
def held(word: str):
    note("started", word)
    hold()
    note("ran", word)

@job
def callback(name: str):
    note(name, current_job().batch.id, *current_job().batch.results())

def watched(members, **options):
    callbacks = {name: callback.bind(name) for name in ("then", "catch", "always")}
    return batch(members, **callbacks, **options)
"""

pytestmark = pytest.mark.usefixtures("on_each_store")


def start(project, flow):
    return project.python(f"from app import *; print({flow}.dispatch().id)").stdout.strip()


def drain(project, *flags):
    project.tickd("work", "--stop-when-empty", *flags)


def counts(project, flow_id):
    shown = project.json("jobs", "show", flow_id)
    return [shown[key] for key in ("state", "total", "pending", "failed", "cancelled")]


def fired(project):
    return [name for name in ("then", "catch", "always") for _ in project.lines(name)]


@pytest.mark.parametrize("places", [1, 8])
def test_results_pass_through_nested_flows(project, places):
    more = """
@job(keep_result=True)
async def show(label: str) -> str:
    note(label, repr(current_job().previous), current_job().batch and current_job().batch.id)
    return label

@job
def grow():
    current_job().batch.add([day.bind(9), chain(day.bind(1), day.bind(10))])
    work.dispatch("bad, and not counted")

@job
def greedy():
    current_job().batch.add([work.bind("late")])
"""
    project.app(APP + more)
    members = "[grow.bind(), day.bind(3), chain(day.bind(4), show.bind('inner')), work.bind('x')]"
    links = f"day.bind(2), show.bind('first'), watched({members}), show.bind('last')"
    flow_id = start(project, f"chain({links}, batch([], then=greedy.bind()), day.bind(5))")
    drain(project, "--concurrency", places)

    assert project.lines("first") == ["datetime.date(2030, 1, 2) None"]
    (then,) = project.lines("then")
    batch_id, *results = then.split()
    assert results == ["2030-01-03", "inner", "2030-01-09", "2030-01-10"]
    assert project.lines("inner") == [f"datetime.date(2030, 1, 4) {batch_id}"]
    assert project.lines("last")[0].startswith("[datetime.date(2030, 1, 3), 'inner', datetime.")
    assert fired(project) == ["then", "always"]
    assert counts(project, batch_id) == ["done", 6, 0, 0, 0]
    errors = {failure["job"]: failure["error"] for failure in project.json("failed", "list")}
    assert errors.keys() == {"app.work", "app.greedy"}
    assert "a callback cannot add to its own batch" in errors["app.greedy"]
    result = project.python(f"from app import *; print(repr(find({flow_id!r}).result(0)))")
    assert result.stdout == "datetime.date(2030, 1, 5)\n"


def test_a_chain_that_fails_inside_a_batch_is_resumed_by_a_retry(project):
    project.app(APP)
    failing = "chain(*map(work.bind, ['a', 'bad', 'c']))"
    stopped = start(
        project, "batch([work.bind('bad too'), work.bind('no'), chain(work.bind('no'))])"
    )
    flow_id = start(project, f"chain(watched([{failing}, work.bind('b')]), work.bind('end'))")
    drain(project)
    assert project.lines("ran") == ["bad too", "a", "b", "bad"]
    assert fired(project) == ["catch", "always"]
    assert counts(project, stopped) == ["failed", 3, 0, 1, 2]
    shown = project.json("jobs", "show", flow_id)
    assert (shown["state"], shown["error"]) == ("failed", "app.work: ValueError: bad")
    assert "3 of 3" in project.tickd("jobs", "show", stopped).stdout

    project.open_gate("mended")
    project.tickd("failed", "retry", *shown["failed_jobs"])
    assert counts(project, flow_id) == ["running", 2, 2, 0, 0]
    drain(project)
    assert project.lines("ran")[4:] == ["bad", "c", "end"]
    assert fired(project) == ["then", "catch", "always"]
    assert counts(project, flow_id) == ["done", 2, 0, 0, 0]


def test_every_ending_counts(project):
    more = """
@job(max_crashes=1)
def crashes(): os._exit(1)

@job(timeout=0.1)
def overdue(): time.sleep(60)

@job
def unreadable(): ...
"""
    project.app(APP + more)
    damage = """
from app import *
import tickd.flows.starting as starting
whole = starting.from_template
starting.from_template = lambda data, *rest: b"{" if b"unreadable" in data else whole(data, *rest)
expired, late = work.options(expires="1ms").bind("no"), work.options(delay=600).bind("no")
members = [crashes.bind(), overdue.bind(), unreadable.bind(), expired, late, work.bind("yes")]
print(watched(members, allow_failures=True).dispatch().id)
"""
    flow_id = project.python(damage).stdout.strip()
    drain(project)
    assert (counts(project, flow_id), fired(project)) == (["running", 6, 1, 4, 0], ["catch"])
    project.tickd("jobs", "cancel", "--job", "app.work")
    drain(project)
    assert counts(project, flow_id) == ["failed", 6, 0, 4, 1]
    assert (project.lines("ran"), fired(project)) == (["yes"], ["catch", "always"])


def test_a_cancelled_batch_ends_when_its_running_job_does(project):
    project.app(APP)
    members = "[chain(held.bind('a'), work.bind('no')), *[work.bind('no')] * 1200]"
    flow_id = start(project, f"watched({members})")
    project.start("work")
    project.wait_for_lines("started")
    assert project.tickd("jobs", "cancel", flow_id).stdout == "Cancelled 1 batch.\n"
    assert counts(project, flow_id) == ["running", 1201, 1, 0, 1200]
    project.open_gate()
    project.wait_for_lines("always")
    assert (project.lines("ran"), fired(project)) == (["a"], ["always"])
    assert counts(project, flow_id) == ["cancelled", 1201, 0, 0, 1201]
    assert "had ended already" in project.tickd("jobs", "cancel", flow_id).stderr


def test_a_worker_is_killed_just_after_it_has_settled_the_last_member(project):
    die = """
import tickd.worker.flow_keeper as keeper
keeper.advance = lambda *_: os.kill(os.getpid(), 9)
"""
    project.app(APP + die)
    flow_id = start(project, "watched([work.bind('a')])")
    supervisor = project.start("work")
    supervisor.wait_for("job.processed", 2, job="app.callback")
    assert supervisor.events("worker.exited")[0]["reason"] == "killed by SIGKILL"
    assert (project.lines("ran"), fired(project)) == (["a"], ["then", "always"])
    assert counts(project, flow_id) == ["done", 1, 0, 0, 0]


def test_thousands_of_members_under_random_kills_queue_each_callback_once(project):
    more = """
@job
def member(n: int, tags: set[str] = set()):
    if n % 100 == 0:
        current_job().batch.add([member.bind(n + 10001, set("abcdefgh"))])
    if n == 1500 and not os.path.exists("died"):
        note("died")
        os._exit(1)
    time.sleep(0.001)
    note("ran", n)

def with_unserved_callbacks(number):
    calls = [member.bind(n) for n in range(300 * number, 300 * number + 300)]
    then, always = (callback.options(queue="none").bind(f"{each} {number}") for each in "ta")
    chains = map(chain, calls[270::2], calls[271::2])
    return batch([*calls[:270], *chains], then=then, always=always)
"""
    pools = "".join(f"[workers.p{n}]\nconcurrency = {n}\nmax_crashes = 0\n" for n in (1, 5))
    project.app(APP + more, pools)
    outer = (
        "batch(map(with_unserved_callbacks, range(10)), then=work.options(queue='none').bind(''))"
    )
    flow_id, supervisor, chance = start(project, outer), project.start(), random.Random(1)
    for mark in sorted(chance.sample(range(2800), 8)):
        project.wait_for_lines("ran", mark)
        for worker in chance.sample(supervisor.events("worker.started")[-2:], 1):
            with suppress(ProcessLookupError):
                os.kill(worker["pid"], signal.SIGKILL)
    until(lambda: counts(project, flow_id)[0] == "done", timeout=90)
    assert len(set(project.lines("ran"))) == 3030
    queued = sorted(job["args"][0] for job in project.json("jobs", "list"))
    assert queued == sorted(["", *(f"{each} {number}" for each in "ta" for number in range(10))])
    callback = project.json("jobs", "list", "--job", "app.callback")[0]["id"]
    inner = project.json("jobs", "show", callback)["flow"]
    assert counts(project, inner) == ["done", 288, 0, 0, 0]
    assert supervisor.events("worker.exited", reason="killed by SIGKILL")


def test_the_schedule_dispatches_a_flow_anew_for_each_slot(project):
    scheduled = 'schedule.job(chain(work.bind("a"), watched([day.bind(1)]))).every_second()'
    project.app(f"{APP}\n{scheduled}", "[workers.default]")
    project.start()
    first, second = (line.split() for line in project.wait_for_lines("then", 2)[:2])
    assert first[0] != second[0]
    found = project.python(f"import tickd; print(tickd.find({first[0]!r}).status().state)")
    assert found.stdout == "done\n"
    assert first[1:] == second[1:] == ["2030-01-01"]
    root = project.wait_for_record("chain-app.work", status="ok")["detail"].removeprefix(
        "queued as "
    )
    assert project.python(f"import tickd; tickd.find({root!r}).result(30)").returncode == 0
