"""What an operator sees and does from a terminal, and what a script still gets."""

import time

import click
from rich.cells import cell_len

from support.terminal import on_terminal
from support.waiting import until
from tickd.model.history import Entry, Retention
from tickd.model.run import Record
from tickd.state.journal import Journal

FAILING = """
@job
def send_the_monthly_invoice(n: int):
    if not os.path.exists("mended"):
        raise ValueError(f"請求書 {n} " + "is wrong " * 20)

@job(queue="other")
def other(): 1 / 0
"""


def fail_jobs(project, count):
    project.dispatch(
        f"send_the_monthly_invoice.dispatch_many([(n,) for n in range({count})]); other.dispatch()"
    )
    project.tickd("work", "--queue", "default,other", "--stop-when-empty")


def test_every_table_fits_80_columns_and_a_pipe_gets_it_in_full(project):
    task = "請求書を送る-" * 5
    config = f'[tasks."{task}"]\ncommand = "exit 3 # {"x" * 99}"\ncron = "5 4 1,15 1-6 1-5"\n'
    project.app(
        FAILING, f'{config}at_start = true\n[workers.{"long" * 9}]\nqueues = ["{"q" * 70}"]'
    )
    fail_jobs(project, 23)
    project.dispatch("send_the_monthly_invoice.dispatch(1)")
    project.start().wait_for("task.finished")
    shown = {}
    for words in ("list", "status", "history", "queues", "jobs list", "failed list"):
        shown[words] = on_terminal(project, *words.split())
        assert max(map(cell_len, click.unstyle(shown[words]).splitlines())) <= 80, shown[words]
    assert "\x1b[31mfailed" in shown["history"] and "+00:00" not in "".join(shown.values())
    *rows, last = shown["failed list"].splitlines()[1:]
    piped = project.tickd("failed", "list").stdout.splitlines()[1:]
    assert [row[:24] for row in rows] == [row[:24] for row in piped[:20]]
    assert last == "… and 4 more. --limit 0 shows all."
    assert len(piped) == 24 and "+00:00" in piped[1] and piped[1].count("is wrong") == 20


def test_status_names_failing_tasks_failed_jobs_and_a_queue_without_a_worker(project):
    schedule = 'schedule.exec("exit 4").name("in-python").daily()'
    tasks = '[tasks.bad]\ncommand = "exit 3"\n[tasks.removed]\ncommand = "false"\n'
    project.app(FAILING + schedule, tasks)
    for name in ("bad", "removed", "in-python"):
        project.tickd("test", name, code=1)
    fail_jobs(project, 2)
    project.app(FAILING + schedule, tasks.split("[tasks.removed]")[0] + "[workers.default]")
    project.dispatch("send_the_monthly_invoice.dispatch(1)")
    project.start("work", "--queue", "other")
    text, data = project.tickd("status").stdout, project.json("status")
    assert [(alert["kind"], alert["name"]) for alert in data["alerts"]] == [
        *(("task", "in-python"), ("task", "bad")),
        *(("failed_jobs", "default"), ("queue", "default"), ("failed_jobs", "other")),
    ]
    assert data["problems"] == []
    for fact in (
        'task "bad": failed: it exited with 3',
        "2 failed jobs",
        "no worker takes its jobs",
    ):
        assert fact in text
    project.config("broken")
    assert "configuration cannot be read" in project.tickd("status").stdout


def test_history_by_status_and_age(project):
    project.config('[tasks.t]\ncommand = "true"')
    now, journal = time.time(), Journal(str(project / ".tickd"))
    ages = {"timeout": 3 * 86400, "failed": 7200} | {f"ok {n}": 60 for n in range(2100)}
    records = [Record(id_, "t", "h", now - age, id_.split()[0]) for id_, age in ages.items()]
    with journal.transaction(durable=False, timeout=5):
        journal.record(map(Entry, records), Retention(runs=0))

    def ids(*words):
        return [record["id"] for record in project.json("history", *words)]

    assert ids("--status", "FAILED,timeout") == ["failed", "timeout"]
    assert ids("t", "--status", "failed", "--status", "timeout", "--since", "1 day ago") == [
        "failed"
    ]
    assert ids("--status", "timeout", "--since", "2020-01-01") == ["timeout"]
    assert len(ids("--since", "1h", "--limit", 0)) == 2100 and len(ids("--since", "1h")) == 50
    assert project.tickd("history", "--status", "lost").stdout == "Nothing in history matches.\n"
    for option, value, why in [
        ("--since", "7", "needs a unit"),
        ("--since", "1M", "minutes or months"),
        ("--status", "fail", "is not one of"),
    ]:
        assert why in project.tickd("history", option, value, code=2).stderr


def test_bulk_actions_take_all_that_match_and_show_their_progress(project, on_each_store):
    project.app(FAILING)
    fail_jobs(project, 1500)
    assert len(project.json("failed", "list", "--search", "請求書 149")) == 12
    assert (
        project.tickd("failed", "forget", "--job", "app.other").stdout == "Deleted 1 failed job.\n"
    )
    assert "no failed job matches" in project.tickd("failed", "retry", "--job", "other").stderr
    for slip in (("--all",), ("--search", " "), ("--job", "")):
        project.tickd("failed", "forget", "--queue", "default", *slip, code=2)
    project.tickd("failed", "forget", code=2)
    project.tickd("jobs", "cancel", "--queue", "default", "--job", "", code=2)
    piped = project.tickd("failed", "retry", "--search", "1499")
    assert (piped.stdout, piped.stderr) == ("Queued 1 job again.\n", "")
    shown = on_terminal(project, "failed", "retry", "--all")
    assert "1,499 of 1,499" in shown and shown.endswith("Queued 1,499 jobs again.\n")
    assert project.tickd("jobs", "cancel", "--queue", "default").stdout == "Cancelled 1,500 jobs.\n"
    assert until(lambda: project.json("queues"))[0]["ready"] == 0
