"""The manual's way from one store to another."""

import pytest

from support.waiting import until

JOBS = """
@job
def work(n): hold(); note("ran", n)
"""


@pytest.mark.parametrize(("old", "new"), [("sqlite", "postgres"), ("redis", "postgres")])
def test_no_job_is_left_behind(project, url_of, old, new):
    old, new = url_of(old), url_of(new)
    project.app(JOBS, f'store = "{old}"\n[workers.default]')
    supervisor = project.start()
    project.dispatch("work.dispatch_many([(1,), (2,)])")
    until(lambda: project.json("queues")[0]["running"])
    project.app(JOBS, f'store = "{new}"\n[workers.default]\n[workers.old]\nstore = "{old}"')
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", 2)
    project.python("from app import *; work.dispatch(3)", env={"TICKD_STORE": old})
    project.dispatch("work.dispatch(4)")
    project.open_gate()
    assert sorted(project.wait_for_lines("ran", 4)) == ["1", "2", "3", "4"]
    until(lambda: [q["ready"] + q["running"] for q in project.json("queues")] == [0, 0])
