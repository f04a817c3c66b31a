"""A large link starts in pieces, and a flow that cannot advance is named and stalls no other."""

import pytest

from support.waiting import until

APP = """
@job(keep_result=True)
def mark(word: str) -> str:
    note("ran", word)
    return word

@job
def member(n: int, padding: str = "x" * 2000):
    note("members", n, current_job().previous)
    if n < 0:
        raise ValueError(n)

def members(count, queue="default"):
    return [member.options(queue=queue).bind(n, "x" * 2000) for n in range(count)]
"""


def start(project, flow):
    project.dispatch(f"note('ids', {flow}.dispatch().id)")
    return project.lines("ids")[-1]


@pytest.mark.usefixtures("on_each_store")
def test_a_link_and_a_callback_in_pieces_run_as_any_other(project):
    project.app(APP)
    link = "batch([batch(members(80)), batch([]), chain(*members(3))], then=batch(members(80)))"
    flow_id = start(project, f"chain(mark.bind('first'), {link}, mark.bind('last'))")
    project.tickd("work", "--stop-when-empty", "--concurrency", 4)
    seen = [line.split()[1] for line in project.lines("members")]
    assert (seen.count("first"), seen.count("None")) == (81, 82)
    assert project.lines("ran") == ["first", "last"]
    assert project.json("jobs", "show", flow_id)["state"] == "done"


@pytest.mark.usefixtures("on_each_store")
def test_a_failure_in_the_first_piece_cancels_the_members_of_the_last(project):
    one_piece_at_a_time = "import tickd.worker.flow_keeper as keeper; keeper._ADVANCE_FOR = 0"
    project.app(APP + one_piece_at_a_time)
    link = "batch([batch([member.bind(-1), *members(600, 'unserved')])], always=mark.bind('end'))"
    start(project, f"chain(mark.bind('first'), {link})")
    project.start("work")
    assert project.wait_for_lines("ran", 2) == ["first", "end"]
    assert project.json("jobs", "list", "--queue", "unserved") == []


def test_a_worker_starts_a_link_that_is_larger_than_its_memory(project):
    project.app(APP, "[workers.default]\nconcurrency = 2")
    project.dispatch("mark.dispatch('warm')")
    supervisor = project.start()
    project.wait_for_lines("ran")
    status = f"/proc/{supervisor.events('worker.started')[0]['pid']}/status"

    def peak():
        with open(status) as lines:
            return next(int(line.split()[1]) * 1024 for line in lines if "VmHWM" in line)

    before = peak()
    start(project, "chain(mark.bind('first'), batch([batch(members(15_000, 'unserved'))]))")
    until(lambda: sum(queue["ready"] for queue in project.json("queues")) == 15_000, timeout=90)
    assert peak() - before < 15_000 * 2000 / 2


def test_a_flow_that_the_store_refuses_is_reported_and_stalls_no_other(project, database):
    project.env["TICKD_STORE"] = database.url_for("app")
    project.app(APP, '[workers.default]\nqueues = ["default", "slow"]')
    stuck = start(project, "chain(mark.bind('a'), mark.options(queue='slow').bind('b'))")
    database.sql("ALTER TABLE tickd_production.jobs ADD CONSTRAINT no_slow CHECK (queue <> 'slow')")
    supervisor = project.start()
    supervisor.wait_for("flow.stalled", id=stuck)
    (problem,) = until(lambda: project.json("status", code=None)["problems"])
    assert f"the flow {stuck} cannot advance" in problem
    assert "no_slow" in problem
    assert "no_slow" in project.json("jobs", "show", stuck)["error"]

    start(project, "batch([member.bind(-1)], catch=mark.bind('catch'))")
    assert project.wait_for_lines("ran", 2) == ["a", "catch"]
    database.sql("ALTER TABLE tickd_production.jobs DROP CONSTRAINT no_slow")
    supervisor.wait_for("flow.recovered", id=stuck)
    assert project.json("status")["problems"] == []
    assert project.json("jobs", "show", stuck)["error"] is None
