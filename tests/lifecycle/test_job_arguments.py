"""Arguments between an app, a worker with other code, and an operator."""

import json

from support.dashboard import Dashboard

POOL = "[workers.default]\n"


def test_arguments_that_do_not_fit_wait_for_a_worker_with_newer_code(project):
    old = "@job\ndef extra(a): ...\n@job\ndef missing(a, b): ...\n@job\ndef changed(a: int): ..."
    new = "@job\ndef extra(a, b): ...\n@job\ndef missing(a): ...\n@job\ndef changed(a: str): ..."
    project.app(old, POOL + "max_crashes = 1")
    supervisor = project.start()
    project.dispatch("extra.dispatch(1)")
    supervisor.wait_for("job.processed")
    project.app(new, None)
    project.dispatch("extra.dispatch(1, b=2); missing.dispatch(1); changed.dispatch('x')")
    for name in ("extra", "missing", "changed"):
        assert "BadArguments" in supervisor.wait_for("job.retrying", job=f"app.{name}")["error"]
    project.tickd("restart")
    supervisor.wait_for("job.processed", 4)
    assert not supervisor.events("job.failed")


def test_the_same_error_from_a_jobs_own_body_is_a_failure(project):
    project.app("@job\ndef one(a): one.dispatch()\n@job\ndef two(): one()")
    project.dispatch("one.dispatch(1); two.dispatch()")
    project.tickd("work", "--stop-when-empty")
    errors = [failed["error"].split(":")[0] for failed in project.json("failed", "list")]
    assert sorted(errors) == ["BadArguments", "TypeError"]


def test_the_deepest_argument_that_is_accepted_can_be_run_and_shown(project):
    project.app("@job\ndef deep(value): note('ran', value); 1 / 0")
    deepest = "[" * 100 + "]" * 100
    for levels in (101, 5000):
        text = "[" * levels + "]" * levels
        assert "limit of 100 levels" in project.tickd("dispatch", "app.deep", text, code=1).stderr
    job_id = project.tickd("dispatch", "app.deep", deepest).stdout.strip()
    project.tickd("work", "--once")
    assert project.lines("ran") == [deepest]
    assert project.json("failed", "show", job_id)["args"] == [json.loads(deepest)]
    assert deepest in Dashboard(project).ask(f"/failed/{job_id}")[1]


def test_a_deeper_argument_that_is_already_stored_can_be_shown(project):
    project.app("@job\ndef deep(value): 1 / 0")
    project.dispatch(
        "from tickd.stores.urls import open_store; from tickd.model.job import NewJob",
        """start = b'{"v": 1, "job": "app.deep", "args": ['""",
        "make = lambda n: NewJob(str(n), 'default', start + b'[' * n + b']' * n + b']}')",
        "store = open_store(f'sqlite://{os.getcwd()}/.tickd/store.db', '')",
        "store.jobs.push([make(n) for n in range(950, 1000)])",
    )
    project.tickd("work", "--stop-when-empty")
    assert len(project.json("failed", "list")) == 50
    dashboard = Dashboard(project)
    assert {dashboard.ask(f"/failed/{n}")[0] for n in range(950, 1000)} == {200}
    assert "[" * 950 in project.tickd("failed", "show", 950).stdout
