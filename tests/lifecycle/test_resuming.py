"""`tickd jobs resume` finishes a flow after a fix, and runs nothing a second time."""

import pytest

pytestmark = pytest.mark.usefixtures("on_each_store")

APP = """
@job(keep_result=True)
def work(word: str) -> str:
    if word.startswith("bad") and not os.path.exists("mended"):
        raise ValueError(word)
    note("ran", word)
    return word

@job
def report(word: str):
    note(word, *current_job().previous)
"""


def start(project, flow):
    project.dispatch(f"note('ids', {flow}.dispatch().id)")
    return project.lines("ids")[-1]


def drain(project, *flags):
    project.tickd("work", "--stop-when-empty", *flags)


def state(project, flow_id):
    return project.json("jobs", "show", flow_id)["state"]


def test_a_batch_in_a_chain_is_finished_with_all_its_results(project):
    project.app(APP)
    words = ["a", "bad", *map(str, range(450))]
    members = f"batch(map(work.bind, {words}), catch=work.bind('catch'), then=work.bind('then'))"
    flow_id = start(project, f"chain({members}, report.bind('results'))")
    drain(project)
    assert (project.lines("ran"), state(project, flow_id)) == (["a", "catch"], "failed")

    project.open_gate("mended")
    resumed = project.tickd("jobs", "resume", flow_id)
    assert resumed.stdout == "Retried 1 failed job, and revived 450 cancelled jobs.\n"
    assert (resumed.stderr, state(project, flow_id)) == ("", "running")
    drain(project, "--concurrency", 4)
    assert sorted(project.lines("ran")) == sorted([*words, "catch", "then"])
    assert (project.lines("results"), state(project, flow_id)) == ([" ".join(words)], "done")
    assert project.json("jobs", "resume", flow_id) == {"id": flow_id, "retried": 0, "revived": 0}


def test_what_it_revives_and_what_follows_run_under_the_new_code(project):
    picky = """
@job({})
def picky(word: str):
    if current_job().attempt == 1:
        raise ValueError(word)
    note("ran", word)
"""
    project.app(picky.format("concurrency=1"))
    flow_id = start(project, "chain(batch(map(picky.bind, 'ab')), picky.bind('c'))")
    drain(project)
    project.app(picky.format("tries=2"))
    project.tickd("jobs", "resume", flow_id)
    drain(project)
    assert (sorted(project.lines("ran")), state(project, flow_id)) == (["a", "b", "c"], "done")


def test_what_somebody_has_cancelled_stays_cancelled(project):
    project.app(APP)
    calls = "work.bind('x'), work.bind('a'), work.options(delay=600).bind('late')"
    flow_id = start(project, f"batch([{calls}])")
    project.tickd("jobs", "cancel", project.json("jobs", "list")[0]["id"])
    resumed = project.tickd("jobs", "resume", flow_id)
    assert "revived 2 cancelled jobs" in resumed.stdout
    assert "cannot succeed" in resumed.stderr
    drain(project)
    assert project.lines("ran") == ["a"]
    (late,) = project.json("jobs", "list", "--state", "delayed")

    assert (
        f"resume its flow, {flow_id}" in project.tickd("jobs", "resume", late["id"], code=1).stderr
    )
    project.tickd("jobs", "cancel", flow_id)
    assert "was cancelled, so" in project.tickd("jobs", "resume", flow_id, code=1).stderr


def test_a_flow_that_the_last_release_has_dispatched_is_resumed(project, released):
    project.app(APP)
    source = "from app import *; print(batch(map(work.bind, ['bad', 'a'])).dispatch().id)"
    flow_id = project.run([released / "bin/python", "-c", source]).stdout.strip()
    drain(project)
    project.open_gate("mended")
    project.tickd("jobs", "resume", flow_id)
    drain(project)
    assert (sorted(project.lines("ran")), state(project, flow_id)) == (["a", "bad"], "done")
