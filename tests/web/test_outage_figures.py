"""While a shared store is away, this host's journal does not pass for the whole."""

import re

import pytest

from support.clock import Clock
from support.dashboard import Dashboard
from support.waiting import until

TASKS = """
[tasks.shared]
command = "test -e healthy"
every = 1
one_server = true
[tasks.local]
command = "true"
at_start = true
"""


@pytest.fixture
def here(projects, redis_server):
    """`shared` has succeeded on this host, and then failed on another."""
    here, there = projects("here"), projects("there")
    for host in (here, there):
        host.config(f'store = "{redis_server.url}"\n{TASKS}')
    here.write("healthy", "")
    first = here.start()
    first.wait_for("task.finished", task="shared")
    first.stop()
    Clock(there, ahead=3)
    other = there.start()
    other.wait_for("task.finished", task="shared")
    second = here.start()
    second.wait_for("task.skipped", reason="other_server")
    second.stop()
    other.stop()
    return here


def test_no_figure_of_one_host_stands_in_for_all(here, redis_server):
    def figures():
        return dict(re.findall(r"^(tickd_\S+) (\S+)$", web.ask("/metrics")[1], re.M))

    def last_results():
        return {task["name"]: task["last_status"] for task in here.json("list")}

    web = Dashboard(here)
    here.tickd("down")
    before = figures()
    assert before['tickd_task_runs_total{status="ok",task="local"}'] == "3.0"
    assert last_results() == {"shared": "failed", "local": "ok"}
    redis_server.kill()
    assert figures() == {"tickd_store_up": "0.0", "tickd_problems": "1.0"}
    assert last_results() == {"shared": None, "local": "ok"}
    assert "only this host" in web.ask("/")[1]
    redis_server.start()
    assert figures() == before
    redis_server.client.flushall()
    assert not [name for name in figures() if name.startswith("tickd_task_runs_total")]


def test_a_pause_that_is_in_force_still_shows(project, redis_server):
    project.config(f'store = "{redis_server.url}"\n{TASKS}')
    project.tickd("pause", "local")
    project.start().wait_for("task.skipped", reason="paused")
    redis_server.kill()
    until(lambda: project.json("status")["paused_tasks"] == ["local"])
