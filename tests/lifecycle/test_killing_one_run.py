"""`tickd kill --run` and `--all`."""

from support.project import HOLD
from support.waiting import until


def trigger(project):
    return project.json("trigger", "t")["id"]


def live(project, key):
    return [run["id"] for run in project.json("status")[key]]


def test_one_of_two_runs_is_ended_from_another_host(projects, url_of):
    host, desk = projects("host"), projects("desk")
    for each in (host, desk):
        each.config(f"""
            store = "{url_of("sqlite")}"
            namespace = "shop"
            [tasks.t]
            command = "{HOLD}"
            overlap = "allow"
        """)
    host.start()
    first, second = trigger(host), trigger(host)
    until(lambda: len(live(desk, "running")) == 2)
    assert 'no run "nothing"' in desk.tickd("kill", "t", "--run", "nothing", code=1).stderr
    desk.tickd("kill", "t", "--run", "", code=2)
    assert desk.tickd("kill", "t", "--run", second[:10]).stdout == "Ending 1 run of t.\n"
    host.wait_for_record("t", id=second, status="killed")
    assert live(host, "running") == [first]


def test_a_run_that_waits_is_ended_alone_or_with_all_or_else_is_named(project):
    project.config(f'[tasks.t]\ncommand = "{HOLD}"\noverlap = "wait"')
    supervisor = project.start()
    first, second = trigger(project), trigger(project)
    project.tickd("kill", "t", "--run", second)
    project.wait_for_record("t", id=second, status="skipped", detail="it was killed on request")
    assert (live(project, "running"), live(project, "waiting")) == ([first], [])

    third = trigger(project)
    assert f"the run {third} was waiting" in project.tickd("kill", "t").stderr
    supervisor.wait_for("task.started", 2)
    trigger(project)
    assert project.tickd("kill", "t", "--all").stdout == "Ending 2 runs of t.\n"
    project.wait_for_record("t", id=third, status="killed")
    assert live(project, "running") == live(project, "waiting") == []
