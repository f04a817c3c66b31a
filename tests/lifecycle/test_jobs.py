"""What happens to a job, on each store."""

import json
import os
import signal

import pytest

from support.waiting import alive, passes, until

POOL = "[workers.default]\n"


@pytest.fixture
def project(project, store_url):
    project.env["TICKD_STORE"] = store_url
    return project


def depths(project):
    return [
        [q[key] for key in ("ready", "delayed", "running", "failed")]
        for q in project.json("queues")
    ]


def test_a_job_runs_with_typed_arguments_and_returns_its_result(project):
    project.app(
        """
        import asyncio, datetime
        @job(keep_result=True)
        async def tomorrow(day: datetime.date) -> datetime.date:
            await asyncio.sleep(0)
            print("printed by attempt", current_job().attempt, end="")
            return day + datetime.timedelta(1)
        """,
        POOL,
    )
    supervisor = project.start()
    project.dispatch(
        "day = tomorrow.dispatch(datetime.date(2030, 1, 1)).result(30)",
        "assert day == datetime.date(2030, 1, 2)",
        "try: tomorrow.dispatch(datetime.date.max).result(30); sys.exit(1)",
        "except JobError as error: assert 'OverflowError' in str(error)",
        "try: tomorrow.options(delay=600).dispatch(datetime.date.min).result(0.1); sys.exit(1)",
        "except TimeoutError: pass",
    )
    supervisor.wait_for("job.processed", job="app.tomorrow")
    supervisor.wait_for("worker.output", line="printed by attempt 1")


def test_a_failing_job_is_retried_with_backoff_then_kept_and_can_be_retried_by_hand(project):
    project.app(
        """
        @job(tries=3, backoff=[0.2, 0.3])
        def flaky(number: int, word=""):
            note("attempts", current_job().attempt, time.time())
            if not os.path.exists("mended"):
                raise ValueError(f"no {number}")
        @on(JobFailed)
        def report(event): note("failed", event.job, event.args, type(event.exception).__name__)
        """,
        POOL,
    )
    supervisor = project.start()
    job_id = project.tickd("dispatch", "app.flaky", -7, "-k", 'word="é"').stdout.strip()
    assert project.wait_for_lines("failed") == ["app.flaky (-7,) ValueError"]
    numbers, times = zip(
        *(map(float, line.split()) for line in project.lines("attempts")), strict=True
    )
    assert numbers == (1, 2, 3) and times[1] - times[0] >= 0.19 and times[2] - times[1] >= 0.29
    (failed,) = project.json("failed", "list")
    assert (failed["id"], failed["args"], failed["kwargs"]) == (job_id, [-7], {"word": "é"})
    assert (failed["error"], failed["attempts"]) == ("ValueError: no -7", 3)
    assert 'raise ValueError(f"no {number}")' in project.tickd("failed", "show", job_id).stdout
    project.open_gate("mended")
    project.tickd("failed", "retry", job_id)
    supervisor.wait_for("job.processed", id=job_id)
    assert project.json("failed", "list") == []


def test_release_spends_no_try_fail_spends_all_and_retry_until_ends_the_tries(project):
    project.app(
        """
        @job
        def patient():
            if current_job().attempt < 3:
                current_job().release(0.05)
        @job(tries=9)
        def hopeless(): current_job().fail("no use")
        @job(retry_until=3, backoff=0.1)
        def timely(): sys.exit(1)
        """,
        POOL,
    )
    supervisor = project.start()
    project.dispatch("patient.dispatch(); hopeless.dispatch(); timely.dispatch()")
    supervisor.wait_for("job.processed", job="app.patient", attempt=3)
    supervisor.wait_for("job.failed", job="app.hopeless", attempt=1, error="no use")
    assert supervisor.wait_for("job.failed", job="app.timely")["attempt"] > 1


def test_a_job_or_its_delay_that_outlasts_the_lease_runs_once(project):
    project.app("@job\ndef slow(n): note('ran', n); hold()", "lease = 1\n" + POOL + "processes = 3")
    supervisor = project.start()
    project.dispatch("slow.dispatch(1); slow.options(delay=2).dispatch(2)")
    project.wait_for_lines("ran", 2)
    passes(3.5)
    project.open_gate()
    supervisor.wait_for("job.processed", 2, attempt=1)
    assert sorted(project.lines("ran")) == ["1", "2"]


def test_a_job_that_kills_its_worker_fails_after_max_crashes_and_the_queue_moves_on(project):
    project.app(
        """
        @job(max_crashes=2)
        def deadly(n): note("ran", n); os.kill(os.getpid(), 9)
        @job
        def fine(): pass
        @on(JobFailed)
        def report(event): note("failed", event.job, event.args, event.exception)
        """,
        POOL,
    )
    supervisor = project.start()
    project.dispatch("deadly.dispatch(1); fine.dispatch()")
    assert "2 workers died" in supervisor.wait_for("job.failed")["error"]
    supervisor.wait_for("job.processed", job="app.fine")
    assert project.wait_for_lines("failed") == ["app.deadly (1,) None"]
    assert project.lines("ran") == ["1", "1"]


def test_a_job_that_only_new_code_knows_waits_for_it_without_spending_a_try(project):
    project.app("", POOL + "max_crashes = 1")
    supervisor = project.start()
    until(lambda: project.json("status")["workers"][0]["state"] == "idle")
    project.app("@job\ndef newer(): pass", None)
    project.dispatch("newer.dispatch()")
    assert "no job" in supervisor.wait_for("job.retrying")["error"]
    project.tickd("restart")
    supervisor.wait_for("job.processed")


def test_the_store_holds_data_and_never_code(project, store_url):
    """Promise 7. What no worker knows, or cannot decode, fails visibly and blocks nothing."""
    project.app("@job\ndef fine(): pass\ndef plain(): note('ran')", POOL + "unknown_for = 0.2")
    payloads = [
        json.dumps({"v": 1, "job": "os.system", "args": ["touch ran"]}).encode(),
        json.dumps({"v": 1, "job": "app.plain"}).encode(),
        json.dumps({"v": 3, "job": ["app.fine"]}).encode(),
        b"cos\nsystem\n(S'touch ran'\ntR.",
        b"\xff\x00",
        b'{"v": 1, "job": "app.fine", "args": [1]}',
    ]
    project.dispatch(
        "from tickd.stores.urls import open_store; from tickd.model.job import NewJob",
        f"jobs = [NewJob(str(n), 'default', payload) for n, payload in enumerate({payloads})]",
        f"open_store({store_url!r}, 'tickd:production').jobs.push(jobs); fine.dispatch()",
    )
    supervisor = project.start()
    supervisor.wait_for("job.failed", len(payloads))
    supervisor.wait_for("job.processed")
    errors = until(
        lambda: (
            (found := project.json("failed", "list"))[5:] and {f["id"]: f["error"] for f in found}
        )
    )
    assert (
        "no job" in errors["0"] and "format 3" in errors["2"] and "cannot be decoded" in errors["3"]
    )
    assert not (project / "ran").exists()
    project.tickd("failed", "forget", "0", "1")
    assert "4 failed jobs" in project.tickd("failed", "prune", "--older-than", 0).stdout


def test_a_shutdown_that_runs_out_of_time_puts_the_job_back_unspent(project):
    project.app(
        "@job(max_crashes=2)\ndef slow(): note('ran'); hold()", "shutdown_timeout = 0.3\n" + POOL
    )
    project.dispatch("slow.dispatch()")
    for attempt in 1, 2:
        supervisor = project.start()
        project.wait_for_lines("ran", attempt)
        assert supervisor.stop() == 0
        assert depths(project) == [[1, 0, 0, 0]]
    project.open_gate()
    project.start().wait_for("job.processed", attempt=3)


def test_a_unique_job_can_be_dispatched_again_once_it_has_failed(project):
    project.app("@job(unique=True)\ndef one(n, flag=False): 1 / 0", POOL)
    project.dispatch(
        "first, again = one.dispatch(1), one.dispatch(n=1, flag=False)",
        "assert (again.id, again.duplicate, one.dispatch(2).duplicate) == (first.id, True, False)",
    )
    project.tickd("work", "--stop-when-empty")
    project.dispatch("assert not one.dispatch(1).duplicate")
    assert depths(project) == [[1, 0, 0, 2]]


def test_concurrency_holds_across_supervisors_and_holds_back_no_other_job(project):
    project.app(
        """
        @job(concurrency=1)
        def alone():
            os.mkdir("busy"); hold(); time.sleep(0.02); os.rmdir("busy")
        @job
        def opener(): note("gate")
        """
    )
    project.dispatch("alone.dispatch_many([()] * 10); opener.dispatch()")
    pools = [project.start("work", "--processes", 2) for _ in range(2)]
    until(lambda: sum(len(pool.events("job.processed")) for pool in pools) == 11)


def test_a_worker_whose_supervisor_died_finishes_its_job_which_nobody_else_gets(project):
    project.app(
        "@job\ndef slow(): note('ran', os.getpid()); hold()", "lease = 2\n" + POOL + "processes = 2"
    )
    old = project.start()
    project.dispatch("slow.dispatch()")
    (busy,) = map(int, project.wait_for_lines("ran"))
    (idle,) = {event["pid"] for event in old.events("worker.started")} - {busy}
    old.kill()
    project.start()
    until(lambda: not alive(idle))
    passes(4)
    project.open_gate()
    until(lambda: not alive(busy))
    assert depths(project) == [[0, 0, 0, 0]]
    assert len(project.lines("ran")) == 1


def test_the_job_of_a_dead_host_comes_back(project):
    project.app("@job\ndef slow(): note('ran', os.getpid()); hold()", "lease = 1\n" + POOL)
    old = project.start()
    project.dispatch("slow.dispatch()")
    (worker,) = project.wait_for_lines("ran")
    old.kill()
    os.kill(int(worker), signal.SIGKILL)
    project.open_gate()
    project.start().wait_for("job.processed", attempt=2)


def test_a_schedule_enqueues_jobs(project):
    project.app(
        """
        @job
        def greet(name: str): note("ran", name)
        schedule.job(greet.options(queue="other"), "python").at_start()
        """,
        '[tasks.t]\njob = "app.greet"\nargs = ["toml"]\nat_start = true\n'
        + POOL
        + 'queues = ["default", "other"]',
    )
    project.start()
    assert sorted(project.wait_for_lines("ran", 2)) == ["python", "toml"]
    project.wait_for_record("t", status="ok")


def test_a_supervisor_that_is_stuck_past_the_lease_costs_its_worker_no_job(project, projects):
    hosts = [project, projects("other")]
    hosts[1].env["TICKD_STORE"] = project.env["TICKD_STORE"]
    for host in hosts:
        host.app("@job\ndef slow(): note('ran'); hold()", "lease = 2\n" + POOL)
    stuck = project.start()
    project.dispatch("slow.dispatch()")
    project.wait_for_lines("ran")
    hosts[1].start()
    stuck.send(signal.SIGSTOP)
    passes(7)
    stuck.send(signal.SIGCONT)
    project.open_gate()
    stuck.wait_for("job.processed")
    assert hosts[1].lines("ran") == []


@pytest.mark.parametrize("max_crashes", [1, 2])
def test_a_short_lived_worker_takes_back_a_dead_hosts_job_from_any_queue(project, max_crashes):
    project.app(
        "@job(concurrency=1)\ndef bill(n): note('ran', n, os.getpid()); hold()", "lease = 1"
    )
    project.dispatch("bill.options(queue='backfill').dispatch(1)")
    dead = project.start("work", "--queue", "backfill")
    worker = project.wait_for_lines("ran")[0].split()[1]
    dead.kill()
    os.kill(int(worker), signal.SIGKILL)
    project.open_gate()
    project.dispatch("bill.dispatch(2)")
    passes(3)  # So long that Redis takes the silence for an outage of its own.
    project.tickd("work", "--stop-when-empty")
    project.tickd("work", "--stop-when-empty", "--queue", "backfill", "--max-crashes", max_crashes)
    assert [line[0] for line in project.lines("ran")] == ["1", "2", "1"][: max_crashes + 1]
    assert len(project.json("failed", "list")) == 2 - max_crashes
