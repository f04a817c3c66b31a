"""A retried job starts afresh under today's code, and a cancelled job is not joined."""

import pytest

pytestmark = pytest.mark.usefixtures("on_each_store")

FLAKY = """
from datetime import *

@job({})
def flaky(word: str, succeeds_at: int = 99):
    note("ran", word, current_job().attempt, current_job().queue)
    if current_job().attempt < succeeds_at:
        raise ValueError(word)
    return word
"""


def drain(project, *flags):
    return project.tickd("work", "--stop-when-empty", *flags)


def deploy_and_retry(project, options):
    project.app(FLAKY.format(options))
    (project / "ran").unlink()
    project.tickd("failed", "retry", "--all")


@pytest.mark.parametrize("places", [1, 4])
def test_it_takes_the_new_options_but_for_those_of_its_dispatch(project, places):
    project.app(FLAKY.format("tries=2, retry_on=KeyError, backoff=600"))
    project.dispatch(
        "note('id', flaky.dispatch('code', 3).id)",
        "flaky.options(tries=2).options(queue='default').dispatch('own', 3)",
    )
    drain(project, "--concurrency", places)
    deploy_and_retry(project, "tries=3, keep_result=True, queue='new'")
    log = drain(project, "--concurrency", places, "--queue", "default,new").stderr

    assert sorted(project.lines("ran")) == [
        *("code 1 new", "code 2 new", "code 3 new", "own 1 default", "own 2 default")
    ]
    assert log.count('"job.renewed"') == 2
    found = project.python(f"import tickd; print(tickd.find({project.lines('id')[0]!r}).result(0))")
    assert found.stdout == "code\n"


def test_a_new_limit_holds_it_back(project):
    project.app(FLAKY.format(""))
    project.dispatch("flaky.dispatch_many([('a',), ('a',), ('b',)])")
    drain(project)
    deploy_and_retry(project, "rate='1/h', key='{word}'")
    project.start("work").wait_for("job.failed", 2)
    assert sorted(project.lines("ran")) == ["a 1 default", "b 1 default"]
    assert [job["args"] for job in project.json("jobs", "list", "--state", "ready")] == [["a"]]


def test_deadlines_count_from_the_retry(project):
    project.app(FLAKY.format("retry_until='1ms', backoff=600"))
    project.dispatch(
        "flaky.dispatch('code', 2)",
        "flaky.options(retry_until=datetime.now(UTC)).dispatch('moment', 2)",
    )
    drain(project)
    deploy_and_retry(project, "retry_until='1h'")
    drain(project)
    assert sorted(project.lines("ran")) == ["code 1 default", "code 2 default", "moment 1 default"]


def test_a_job_that_its_supervisor_has_failed_is_renewed_too(project):
    crashing = """
@job(max_crashes={})
def crash():
    note("ran", current_job().attempt)
    os._exit(1)
"""
    project.app(crashing.format(1))
    project.dispatch("crash.dispatch()")
    drain(project)
    project.app(crashing.format("2, backoff=0"))
    project.tickd("failed", "retry", "--all")
    drain(project)
    assert project.lines("ran") == ["1", "1", "2"]


def test_a_job_that_the_last_release_has_stored_keeps_its_options(project, released):
    project.app(FLAKY.format("tries=2"))
    project.run([released / "bin/python", "-c", "from app import *; flaky.dispatch('old')"])
    drain(project)
    deploy_and_retry(project, "tries=5")
    drain(project)
    assert project.lines("ran") == ["old 1 default", "old 2 default"]


@pytest.mark.parametrize("option", ["unique=True", "debounce='1ms'"])
def test_a_dispatch_does_not_join_a_cancelled_job_that_still_runs(project, option):
    project.app(f"""
@job({option}, key="{{document}}")
def preview(document: int, version: int):
    note("started", version)
    hold()
""")
    project.dispatch("note('old', preview.dispatch(7, 1).id)")
    supervisor = project.start("work")
    project.wait_for_lines("started")
    project.tickd("jobs", "cancel", *project.lines("old"))
    project.dispatch("note('joined', *(preview.dispatch(7, n).duplicate for n in (2, 2)))")
    assert project.lines("joined") == ["False True"]
    project.open_gate()
    supervisor.wait_for("job.processed", 2)
    assert project.lines("started") == ["1", "2"]
