"""`find`, `status`, `cancel` and `progress`, from an app and from the command line."""

import json
import signal
import sys

import pytest

from support.waiting import until

APP = """
import asyncio, datetime, pickle

@job(keep_result=True)
def export(rows: int) -> datetime.date:
    current_job().progress(3, rows, "writing rows")
    hold()
    current_job().progress(rows, rows)
    return datetime.date(2030, 1, 2)

@job(tries=5)
async def awaits():
    try:
        note("started")
        await ahold()
    finally:
        note("cleaned up")

@job(tries=5)
def plain():
    note("started")
    while not current_job().cancelled:
        time.sleep(0.01)
    note("cleaned up")
    raise JobCancelled

@job(tries=5, backoff=600, keep_result=True)
def deaf(fails: bool):
    note("started")
    hold()
    assert not fails, "as told"

@job(unique=True)
def count(n: int): note("ran", n)

@on(JobFailed)
def failed(event): note("failed", event.job)
"""
ONE_OR_MANY = pytest.mark.parametrize("concurrency", [1, 4])


@pytest.fixture
def app(project, on_each_store):
    project.app(APP)
    return project


def ask(project, expression):
    return project.python(f"from app import *\nprint({expression})").stdout.strip()


def shown(project, job_id):
    return project.json("jobs", "show", job_id)


@ONE_OR_MANY
def test_any_process_can_follow_a_job_to_its_result(app, concurrency):
    job_id = ask(app, "export.dispatch(10).id")
    status = f"find({job_id!r}).status()"
    assert ask(app, f"{status}.state, {status}.attempt, {status}.due.tzinfo") == "ready 0 UTC"
    app.start("work", "--concurrency", concurrency)
    until(lambda: shown(app, job_id)["progress"])
    assert ask(app, f"{status}.state, {status}.job, {status}.queue, {status}.progress") == (
        "running app.export default Progress(done=3, total=10, note='writing rows')"
    )
    assert "3 of 10 writing rows" in app.tickd("jobs", "list").stdout
    app.open_gate()
    assert ask(app, f"repr(export.find({job_id!r}).result(30))") == "datetime.date(2030, 1, 2)"
    assert ask(app, f"{status}.state, {status}.progress.done, {status}.attempt") == "done 10 1"
    without_app = f"import tickd; print(repr(tickd.find({job_id!r}).result()))"
    assert app.python(without_app).stdout == "'2030-01-02'\n"
    assert ask(app, f"find({job_id!r}).cancel(), count.find({job_id!r}).status().state") == (
        "False gone"
    )


def test_a_pickled_handle_works_in_another_process(app):
    app.open_gate()
    app.dispatch("open('handle', 'wb').write(pickle.dumps(export.dispatch(1)))")
    app.tickd("work", "--stop-when-empty")
    assert ask(app, "pickle.load(open('handle', 'rb')).result(0).year") == "2030"


def test_a_job_that_waits_for_a_retry_shows_its_error(app):
    app.open_gate()
    job_id = ask(app, "deaf.dispatch(True).id")
    app.tickd("work", "--stop-when-empty")
    job = shown(app, job_id)
    assert (job["state"], job["attempt"], job["error"]) == ("delayed", 1, "AssertionError: as told")


def test_a_malformed_or_unknown_id_is_gone(app):
    ids = "['', 'x' * 10**6, '\\0', '\\ud800', '*', 'a' * 24, None, 7, b'a' * 24]"
    assert ask(app, f"{{(find(i).status().state, find(i).cancel()) for i in {ids}}}") == (
        "{('gone', False)}"
    )
    assert "gone" in app.python("import tickd; tickd.find('a').result()", code=1).stderr
    for typed in ("*", "zz", "a"):
        assert "there is no job" in app.tickd("jobs", "show", typed, code=1).stderr


def test_a_cancelled_job_that_waits_never_runs_and_its_key_is_free(app):
    app.dispatch(
        "handle = count.options(keep_result=True).dispatch(1)",
        "assert handle.cancel() and not handle.cancel()",
        "assert handle.status() == JobStatus('cancelled', 'app.count', 'default')",
        "try: handle.result(0)\nexcept JobCancelled: note('raised')",
        "assert not count.dispatch(1).duplicate",
    )
    app.tickd("work", "--stop-when-empty")
    assert (app.lines("ran"), app.lines("raised")) == (["1"], [""])


@ONE_OR_MANY
@pytest.mark.parametrize("kind", ["awaits", "plain"])
def test_a_running_job_is_stopped_and_not_tried_again(app, concurrency, kind):
    job_id = ask(app, f"{kind}.dispatch().id")
    supervisor = app.start("work", "--concurrency", concurrency)
    app.wait_for_lines("started")
    assert app.tickd("jobs", "cancel", job_id).stdout == "Cancelled 1 job.\n"
    assert supervisor.wait_for("job.cancelled")["id"] == job_id
    until(lambda: shown(app, job_id)["state"] == "cancelled")
    assert len(app.lines("started")) == len(app.lines("cleaned up")) == 1
    assert app.lines("failed") == supervisor.events("worker.exited") == []


@pytest.mark.parametrize(("fails", "state"), [(False, "done"), (True, "cancelled")])
def test_one_that_takes_no_notice_is_done_only_if_it_succeeds(app, fails, state):
    job_id = ask(app, f"deaf.dispatch({fails}).id")
    app.start("work")
    app.wait_for_lines("started")
    app.dispatch(f"assert find({job_id!r}).cancel(); open('gate', 'w')")
    until(lambda: shown(app, job_id)["state"] == state)


def test_one_whose_worker_dies_after_the_cancel_is_not_tried_again(app):
    job_id = ask(app, "deaf.dispatch(False).id")
    supervisor = app.start("work")
    app.wait_for_lines("started")
    app.tickd("jobs", "cancel", job_id)
    app.run(["kill", "-9", str(supervisor.wait_for("worker.started")["pid"])])
    supervisor.wait_for("job.cancelled")
    assert (shown(app, job_id)["state"], len(app.lines("started"))) == ("cancelled", 1)


@ONE_OR_MANY
def test_a_cancel_that_races_a_claim_or_a_retry_has_one_winner(project, on_each_store, concurrency):
    project.app("""
        @job(tries=3, keep_result=True)
        async def flaky():
            note("attempts", current_job().id)
            assert current_job().attempt == 3
        """)
    project.start("work", "--concurrency", concurrency).wait_for("worker.started")
    project.dispatch(
        "flaky.dispatch().result(30)",
        "for n in range(300):",
        "    handle = flaky.dispatch()",
        "    for _ in range(n % 12): handle.status()",
        "    note('cancels', handle.id, handle.cancel(), handle.status().attempt)",
    )
    until(lambda: project.json("jobs", "list") == [])
    states = {
        job["id"]: state
        for state in ("done", "cancelled")
        for job in project.json("jobs", "list", "--state", state, "--limit", 0)
    }
    attempts = project.lines("attempts")
    for job_id, won, so_far in map(str.split, project.lines("cancels")):
        assert attempts.count(job_id) <= int(so_far)
        assert states[job_id] == ("done" if attempts.count(job_id) == 3 else "cancelled")
        assert won == "True" or states[job_id] == "done"


@ONE_OR_MANY
def test_a_job_that_has_not_started_in_time_never_does(app, concurrency):
    late, unique, in_time = ask(
        app,
        "*(count.options(expires=limit).dispatch(n).id for n, limit in enumerate([0.2, 0.2, 600]))",
    ).split()
    until(lambda: shown(app, unique)["state"] == "expired")
    assert ask(app, "count.dispatch(1).duplicate") == "False"
    log = app.tickd("work", "--concurrency", concurrency, "--stop-when-empty").stderr
    expired = [e["id"] for e in map(json.loads, log.splitlines()) if e["event"] == "job.expired"]
    assert (expired, sorted(app.lines("ran"))) == ([late], ["1", "2"])
    assert {job["id"] for job in app.json("jobs", "list", "--state", "expired")} == {late, unique}
    assert (
        ask(app, f"count.dispatch(0).duplicate, find({in_time!r}).status().state") == "False gone"
    )


def test_expires_counts_from_when_it_is_due_and_ends_with_its_start(project):
    app = """
        @job(expires=3, delay=3.5, tries=2, backoff=3.5)
        def f(): assert current_job().attempt > 1
        """
    project.app(app, "[workers.default]")
    supervisor = project.start()
    project.dispatch("f.dispatch()")
    assert supervisor.wait_for("job.processed")["attempt"] == 2


def test_the_commands_choose_by_queue_state_and_name(app):
    app.dispatch(
        "count.dispatch_many((n,) for n in range(700))",
        "count.options(queue='b', delay=600).dispatch(n=-1)",
        "export.options(queue='b').dispatch(5)",
    )

    def listed(*words):
        return [(job["job"], job["state"]) for job in app.json("jobs", "list", *words)]

    assert len(listed()) == 50 and "--limit 0" in app.tickd("jobs", "list").stderr
    assert listed("--queue", "b") == [("app.export", "ready"), ("app.count", "delayed")]
    assert listed("--job", "app.export") == [("app.export", "ready")]
    (job,) = app.json("jobs", "list", "--state", "delayed")
    assert job.keys() == {
        *["id", "job", "queue", "state", "args", "kwargs", "attempt", "due", "progress"]
    }
    assert shown(app, job["id"][:-2].upper())["kwargs"] == {"n": -1}
    assert "several ids" in app.tickd("jobs", "cancel", job["id"][:3], code=1).stderr
    app.tickd("jobs", "cancel", code=2)
    assert app.tickd("jobs", "cancel", "--job", "app.count").stdout == "Cancelled 701 jobs.\n"
    assert "had ended" in app.tickd("jobs", "cancel", job["id"]).stderr
    assert listed() == [("app.export", "ready")]


def test_a_prefix_is_enough_for_a_failed_job_too(app):
    app.open_gate()
    job_id = ask(
        app, "[deaf.options(tries=1).dispatch(True).id, count.options(delay=600).dispatch(1)][0]"
    )
    app.tickd("work", "--stop-when-empty")
    assert app.json("failed", "show", job_id[:4])["id"] == job_id
    assert [job["id"] for job in app.json("jobs", "list", "--state", "failed")] == [job_id]
    app.tickd("failed", "retry", job_id[:4])
    assert shown(app, job_id)["state"] == "ready"


def test_async_calls_leave_the_loop_running_while_the_store_is_silent(project, redis_server):
    project.env["TICKD_STORE"] = redis_server.url
    project.app(APP)
    project.write(
        "caller.py",
        """
        from app import *

        async def main():
            handle = await export.adispatch(1)
            note("connected")
            await ahold("silent")
            calls = [
                count.adispatch(1), count.adispatch_many([(2,), (3,)]), handle.astatus(),
                find("a" * 24).acancel(), handle.aresult(60),
            ]
            answers = asyncio.gather(*calls)
            for _ in range(5):
                await asyncio.sleep(0.01)
            note("went on", answers.done())
            print((await answers)[-1])

        asyncio.run(main())
        """,
    )
    caller = project.start("caller.py", program=sys.executable, ready=False)
    project.wait_for_lines("connected")
    redis_server.process.send_signal(signal.SIGSTOP)
    project.open_gate("silent")
    assert project.wait_for_lines("went on") == ["False"]
    redis_server.process.send_signal(signal.SIGCONT)
    project.open_gate()
    project.start("work")
    assert (caller.wait(), caller.log_path.read_text()) == (0, "2030-01-02\n")
    assert sorted(project.wait_for_lines("ran", 3)) == ["1", "2", "3"]


def test_result_does_not_wait_for_what_will_never_come(app):
    app.open_gate()
    app.start("work")
    app.dispatch(
        "brief = deaf.options(keep_result=0.001, tries=1)",
        "late = export.options(expires=0.001, queue='unserved')",
        "for handle in (brief.dispatch(False), brief.dispatch(True), late.dispatch(1)):",
        "    while handle.status().state in ('ready', 'running', 'done'): time.sleep(0.01)",
        "    try: handle.result()",
        "    except JobError as error: note('errors', error)",
    )
    gone, failed, expired = app.lines("errors")
    assert "is gone" in gone and "as told" in failed and "expired" in expired


def test_a_handle_keeps_to_its_jobs_store_and_pickles_no_password(project):
    project.app("""
        @job
        def near(): ...

        @job(store="redis://:hunter2@127.0.0.1:1")
        def far(): ...
        """)
    project.dispatch(
        "assert near.find('a' * 24).status().state == 'gone'",
        "import pickle; assert b'hunter2' not in pickle.dumps(far.find('a' * 24))",
    )
