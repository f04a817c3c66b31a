"""The inlet, against moto."""

import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.dashboard import Dashboard
from support.manual import follow
from support.sqs_server import error
from support.waiting import alive, until

TAKE = '@job\ndef take(body: str): note("ran", body)\n'
CONFIG = '[workers.default]\n[sqs.inbox]\njob = "app.take"\nwait = "1s"\n'
TO_SQS = {"TICKD_STORE": "sqs://inbox"}
NOTE_WHO_IMPORTS_BOTO3 = """
    import os, sys
    def note(event, arguments):
        if event == "import" and arguments[0] == "botocore":
            print(os.getpid(), file=open("importers", "a"), flush=True)
    sys.addaudithook(note)
"""


def inlets(project):
    return project.json("status", code=None)["inlets"]


def wait_for_state(project, state):
    return until(lambda: [i for i in inlets(project) if i["state"] == state], what=state)[0]


def all_have_run(project, queue):
    queue.wait_until_empty()
    until(lambda: project.json("jobs", "list") == [])
    return sorted(project.lines("ran"))


def test_the_page_can_be_followed(project, sqs):
    queue = sqs.queue("uploads")
    supervisor = follow("sqs", project, None)
    queue.send('{"bucket": "photos", "key": "cat.png"}')
    supervisor.wait_for("worker.output", line="receipt for order 7")
    supervisor.wait_for("worker.output", line="scanning cat.png")
    queue.wait_until_empty()
    assert "uploads" in project.tickd("status").stdout


def test_an_inlet_that_is_killed_before_it_deletes_loses_and_doubles_nothing(
    project, sqs, on_each_store
):
    queue = sqs.queue("inbox", VisibilityTimeout=1)
    project.app(TAKE, CONFIG)
    queue.send(*range(5))
    project.python("import app; app.take.dispatch_many([('a',), ('b',)])", env=TO_SQS)
    is_deleting, is_killed = threading.Event(), threading.Event()

    def never_arrives(_):
        is_deleting.set()
        is_killed.wait(60)

    sqs.faults["DeleteMessageBatch"] = never_arrives
    supervisor = project.start()
    assert is_deleting.wait(30)
    # The jobs have ended and left no trace, so only the tokens can tell.
    project.wait_for_lines("ran", 7)
    os.kill(supervisor.wait_for("inlet.started")["pid"], signal.SIGKILL)
    sqs.faults.clear()
    is_killed.set()
    assert supervisor.wait_for("inlet.exited")["reason"] == "killed by SIGKILL"
    assert all_have_run(project, queue) == list("01234ab")
    until(lambda: project.json("status")["problems"] == [])


def test_a_delete_that_fails_in_part_doubles_nothing_and_only_deleted_messages_are_forgotten(
    project, sqs, redis_server
):
    queue = sqs.queue("inbox", VisibilityTimeout=1)
    project.app(TAKE, f'store = "{redis_server.url}"\n{CONFIG}')
    queue.send(*range(3))

    def refuses_the_first(request):
        refused, *rest = request["Entries"]
        answer = queue.ask("DeleteMessageBatch", Entries=rest) if rest else {}
        failed = {"Id": refused["Id"], "SenderFault": True, "Code": "ReceiptHandleIsInvalid"}
        return 200, answer | {"Failed": [failed]}

    def hours_remembered():
        tokens = redis_server.client.keys("*sent:sqs:*")
        return sorted(round(redis_server.client.ttl(token) / 3600) for token in tokens)

    sqs.faults["DeleteMessageBatch"] = refuses_the_first
    failing = project.start().wait_for("inlet.failing")
    assert failing["error"].endswith("refused to delete a message: ReceiptHandleIsInvalid")
    until(lambda: sqs.actions.count("DeleteMessageBatch") >= 2)
    assert hours_remembered() == [1, 1, 15 * 24]
    sqs.faults.clear()
    assert all_have_run(project, queue) == list("012")
    until(lambda: hours_remembered() == [1, 1, 1])


def test_a_job_that_its_sender_sent_twice_is_one_job(project, sqs):
    queue = sqs.queue("inbox")
    project.app(TAKE, CONFIG)

    def loses_the_answer(request):
        sqs.faults.clear()
        sqs.moto.ask("SendMessageBatch", request)

    sqs.faults["SendMessageBatch"] = loses_the_answer
    assert project.tickd("dispatch", "app.take", '"once"', env=TO_SQS).stderr == ""
    assert queue.counts() == (2, 0)
    project.start()
    assert all_have_run(project, queue) == ["once"]


def test_an_outage_of_sqs_shows_in_status_and_harms_nothing_else(project, sqs):
    project.app(TAKE, CONFIG)
    supervisor = project.start()
    assert "does not exist in us-east-1" in supervisor.wait_for("inlet.failing")["error"]
    queue = sqs.queue("inbox")
    supervisor.wait_for("inlet.recovered")

    sqs.faults["*"] = lambda _: None
    assert "cannot be reached" in supervisor.wait_for("inlet.failing", 2)["error"]
    queue.send("during")
    project.dispatch("take.dispatch('direct')")
    assert project.wait_for_lines("ran") == ["direct"]
    status = project.json("status")
    (inlet,) = status["inlets"]
    assert inlet["state"] == "failing" and status["problems"] == [f"sqs.inbox: {inlet['error']}"]
    assert "cannot be reached" in Dashboard(project).ask("/queues")[1].partition('"inlets"')[2]

    sqs.faults.clear()
    supervisor.wait_for("inlet.recovered", 2)
    assert all_have_run(project, queue) == ["direct", "during"]
    assert len(supervisor.events("inlet.started")) == 1
    assert project.json("status")["problems"] == []


def test_during_an_outage_of_the_store_messages_stay_in_sqs(project, sqs, redis_server):
    queue = sqs.queue("inbox")
    project.app(TAKE, f'store = "{redis_server.url}"\n{CONFIG}')
    supervisor = project.start()
    wait_for_state(project, "polling")
    redis_server.kill()
    queue.send(*range(12))
    assert "the store is unavailable" in supervisor.wait_for("inlet.failing")["error"]
    assert queue.counts() == (12, 0)
    receives = sqs.actions.count("ReceiveMessage")
    wait_for_state(project, "failing")
    assert sqs.actions.count("ReceiveMessage") == receives
    redis_server.start()
    assert all_have_run(project, queue) == sorted(map(str, range(12)))


def test_an_open_transaction_with_the_same_key_holds_up_no_message(project, sqs, database):
    queue = sqs.queue("inbox", VisibilityTimeout=1)
    source = TAKE.replace("@job", "@job(unique=True)")
    project.app(source, f'store = "{database.url}"\n{CONFIG}')
    queue.send("held", "free")
    holder = f"""
        import app, psycopg
        connection = psycopg.connect({database.url!r})
        app.take.options(connection=connection).dispatch("held")
        app.note("open")
        app.hold()
    """
    with ThreadPoolExecutor() as threads:
        threads.submit(project.python, holder)
        project.wait_for_lines("open")
        project.start()
        assert sorted(project.wait_for_lines("ran", 2)) == ["free", "held"]
        project.open_gate()
    assert all_have_run(project, queue) == ["free", "held"]


def test_an_expired_job_does_not_keep_its_key_from_a_message(project, sqs):
    queue = sqs.queue("inbox")
    project.app(TAKE.replace("@job", "@job(unique=True)"), '[sqs.inbox]\njob = "app.take"')
    project.dispatch("take.options(expires=0.001, queue='old').dispatch('x')")
    queue.send("x")
    project.start()
    queue.wait_until_empty()
    assert [job["queue"] for job in project.json("jobs", "list")] == ["default"]


@pytest.mark.parametrize("limit", ["", "concurrency=1"])
def test_a_backlog_stays_in_sqs(project, sqs, limit):
    queue = sqs.queue("inbox")
    source = f'@job({limit})\ndef take(n: int): note("began", n); hold(); note("ran", n)'
    places = "concurrency = 5" if limit else ""
    project.app(source, f"{CONFIG}prefetch = 4\n".replace("\n", f"\n{places}\n", 1))
    queue.send(*range(25))
    project.start()
    project.wait_for_lines("began")
    until(lambda: [(i["state"], i["taken"]) for i in inlets(project)] == [("waiting", 5)])
    assert (queue.counts(), inlets(project)[0]["waiting_for"]) == ((20, 0), ["default"])
    project.open_gate()
    assert all_have_run(project, queue) == sorted(map(str, range(25)))


def test_it_obeys_pauses_a_restart_and_a_quit(project, sqs):
    queue = sqs.queue("inbox")
    project.app(TAKE, CONFIG)
    project.write("site/sitecustomize.py", NOTE_WHO_IMPORTS_BOTO3)
    supervisor = project.start(env={"PYTHONPATH": str(project / "site")})
    for number, (pause, resume) in enumerate(
        [
            (lambda: supervisor.send(signal.SIGUSR2), lambda: supervisor.send(signal.SIGCONT)),
            (lambda: project.tickd("down"), lambda: project.tickd("up")),
            (
                lambda: project.tickd("pause", "--queue", "default"),
                lambda: project.tickd("resume", "--queue", "default"),
            ),
        ],
        1,
    ):
        pause()
        wait_for_state(project, "paused")
        queue.send(number)
        assert wait_for_state(project, "paused")["taken"] == number - 1
        assert queue.counts() == (1, 0)
        resume()
        project.wait_for_lines("ran", number)

    project.app(TAKE.replace("take", "other"), CONFIG.replace("take", "other"))
    project.tickd("restart", "--wait")
    assert supervisor.wait_for("inlet.exited")["exit_code"] == 0
    queue.send("new")
    supervisor.wait_for("job.processed", job="app.other")
    started = [str(event["pid"]) for event in supervisor.events("inlet.started")]
    assert project.lines("importers") == started

    assert supervisor.stop() == 0
    assert [event["exit_code"] for event in supervisor.events("inlet.exited")] == [0, 0]


@pytest.mark.parametrize(("number", "left"), [(signal.SIGUSR2, (1, 0)), (signal.SIGTERM, (0, 0))])
def test_what_a_last_poll_brings_is_given_back_in_a_pause_and_stored_at_a_quit(
    project, sqs, number, left
):
    queue, is_told = sqs.queue("inbox"), threading.Event()
    project.app(TAKE, CONFIG)

    def answers_late(request):
        is_told.wait(60)
        return sqs.moto.ask("ReceiveMessage", request)

    sqs.faults["ReceiveMessage"] = answers_late
    queue.send("late")
    supervisor = project.start()
    until(lambda: "ReceiveMessage" in sqs.actions)
    supervisor.send(number)
    supervisor.wait_for("supervisor.paused" if left[0] else "supervisor.stopping")
    is_told.set()
    assert wait_for_state(project, "paused") if left[0] else supervisor.wait() == 0
    assert queue.counts() == left
    assert len(project.json("jobs", "list")) == 1 - left[0]


def test_a_silent_sqs_does_not_hold_up_a_quit_and_an_orphaned_inlet_leaves(project, sqs):
    sqs.queue("inbox")
    project.config('[sqs.inbox]\nwait = "1s"')
    supervisor = project.start()
    pid = wait_for_state(project, "polling")["pid"]
    supervisor.kill()
    until(lambda: not alive(pid))

    is_over, polls = threading.Event(), sqs.actions.count("ReceiveMessage")
    sqs.faults["ReceiveMessage"] = lambda _: is_over.wait(60) and None
    supervisor = project.start()
    until(lambda: sqs.actions.count("ReceiveMessage") > polls)
    assert supervisor.stop() == 0
    assert supervisor.wait_for("inlet.exited")["reason"] == "it did not exit in time"
    is_over.set()


def test_a_message_that_cannot_be_read_is_a_failed_job_that_a_retry_reads_again(project, sqs):
    queue, other = sqs.queue("inbox"), sqs.queue("other")
    source = """
        @job(queue="mail")
        def take(body: {}): note("ran", body, current_job().headers["sqs"]["attributes"])
    """
    config = CONFIG.replace("\n", '\nqueues = ["mail"]\n', 1) + '[sqs.other]\nwait = "1s"\n'
    project.app(source.format("list[int]"), config)
    queue.send('["s3cret"]', MessageAttributes={"a": {"DataType": "String", "StringValue": "b"}})
    other.send("stray")
    payload = {"v": 1, "job": "os.system", "args": ["touch ran"]}
    other.send(json.dumps({"tickd": 1, "id": "0" * 24, "queue": "mail", "payload": payload}))
    supervisor = project.start()
    supervisor.wait_for("job.failed", 2)
    assert "has no job" in supervisor.wait_for("job.retrying", job="os.system")["error"]
    errors = {job["args"][0]: job["error"] for job in project.json("failed", "list")}
    assert errors == {
        '["s3cret"]': 'app.take: the argument "body" does not fit its annotation: '
        "Expected `int`, got `str` - at `$[0]`",
        "stray": 'the message is not a tickd job, and [sqs.other] has no "job"',
    }
    assert "s3cret" not in supervisor.log_path.read_text()

    project.app(source.format("list[str] | str"), config + 'job = "app.take"')
    project.tickd("restart", "--wait")
    supervisor.wait_for("worker.exited")
    project.tickd("failed", "retry", "--all")
    assert sorted(project.wait_for_lines("ran", 2)) == ["['s3cret'] {'a': 'b'}", "stray {}"]


def test_with_a_slip_in_the_name_of_its_job_it_takes_nothing(project, sqs):
    project.app(TAKE, CONFIG.replace("app.take", "app.tak"))
    assert 'has no job "app.tak"' in project.start().wait_for("inlet.failing")["error"]
    assert sqs.actions == []


def test_a_sender_keeps_its_options_on_a_fifo_queue_too(project, projects, sqs):
    sender = projects("sender")
    queue = sqs.queue("inbox.fifo", FifoQueue="true")
    project.app(TAKE, '[sqs.inbox.fifo]\nwait = "1s"')
    sender.app(TAKE, None)
    sent = sender.python(
        """
        import asyncio
        from app import take
        print(asyncio.run(take.options(delay="40d", queue="mail").adispatch("later")).id)
        take.options(unique=True).dispatch_many([("unique",)] * 2)
        take.options(debounce="1h").dispatch_many([("first",), ("last",)])
        take.dispatch("\\uffff é")
        """,
        env={"TICKD_STORE": "sqs://inbox.fifo"},
    )
    project.start()
    queue.wait_until_empty()
    jobs = {job["args"][0]: job for job in project.json("jobs", "list")}
    assert {word: (job["queue"], job["state"]) for word, job in jobs.items()} == {
        "later": ("mail", "delayed"),
        "unique": ("default", "ready"),
        "last": ("default", "delayed"),
        "\uffff é": ("default", "ready"),
    }
    assert jobs["later"]["id"] == sent.stdout.strip()
    assert sum(queue["ready"] + queue["delayed"] for queue in project.json("queues")) == 4


class TestCheck:
    def line(self, project, code=78, **options):
        result = project.tickd("check", code=code, **options)
        (line,) = result.stderr.splitlines()
        assert "s3cret" not in line
        return line

    def test_what_is_missing_gets_one_line(self, project, sqs):
        project.config("[sqs.inbox]")
        assert 'the SQS queue "inbox" does not exist in us-east-1' in self.line(project)
        sqs.queue("inbox")
        sqs.faults["*"] = error("SignatureDoesNotMatch", "x-amz-security-token:s3cret")
        assert "refused the credentials" in self.line(project)
        del project.env["AWS_ACCESS_KEY_ID"], project.env["AWS_SECRET_ACCESS_KEY"]
        assert "there are no AWS credentials" in self.line(project)

    def test_the_settings_may_be_in_the_env_file(self, project, sqs):
        project.config('env_file = ".env"\n[sqs.label]\nurl = "${QUEUE}"')
        del project.env["AWS_DEFAULT_REGION"]
        project.write(".env", f"QUEUE={sqs.queue('inbox').url}\nAWS_REGION=us-east-1")
        assert project.tickd("check").stdout == "tickd.toml is valid: 0 tasks, 1 SQS queue\n"

    def test_without_the_extra_only_the_inlet_fails(self, project):
        project.config('[sqs.inbox]\n[tasks.t]\ncommand = "true"\nat_start = true')
        project.write("site/sitecustomize.py", "import sys; sys.modules['boto3'] = None")
        project.env["PYTHONPATH"] = str(project / "site")
        assert 'needs the "sqs" extra' in self.line(project)
        supervisor = project.start()
        assert 'needs the "sqs" extra' in supervisor.wait_for("inlet.failing")["error"]
        supervisor.wait_for("task.finished", status="ok")

    @pytest.mark.parametrize(
        ("source", "words"),
        [
            ("@job\ndef takes(body): ...", 'sqs.inbox.job: the app has no job "app.take"; did'),
            ("@job\ndef take(a, b): ...", "must take one argument"),
            ("@job(store='sqlite:///other.db')\ndef take(a): ...", "feeds the main one"),
            (
                f"{TAKE}schedule.job(take.options(store='sqs://other'), 'x').daily()",
                "no inlet here reads sqs://other",
            ),
        ],
    )
    def test_a_job_that_cannot_be_fed(self, project, sqs, source, words):
        sqs.queue("inbox")
        project.app(source, CONFIG)
        assert words in self.line(project)

    def test_an_app_that_sends_to_a_queue_which_no_inlet_reads(self, project, sqs):
        sqs.queue("inbox")
        jobs = "@job(store='sqs://inbox')\ndef a(): ...\n@job(store='sqs://inbx')\ndef b(): ..."
        project.app(f"{TAKE}{jobs}\nschedule.job(a).daily()", CONFIG)
        assert 'app.b: the app dispatches it to the SQS queue "inbx"' in self.line(project, 0)

    def test_an_annotation_that_cannot_be_used(self, project, sqs):
        sqs.queue("inbox")
        project.app("@job\ndef take(body: 'Unknown'): ...", CONFIG)
        assert "can only be plain JSON, since its annotation cannot be used" in self.line(
            project, 0
        )

    def test_sqs_is_no_store_for_a_supervisor(self, project):
        project.config('store = "sqs://inbox"')
        assert "only an app can have SQS as its store" in self.line(project)
        assert "[sqs.NAME]" in project.tickd("run", code=78).stderr
