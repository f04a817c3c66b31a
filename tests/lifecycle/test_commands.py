import os
import pty
import re
import signal
import subprocess
from functools import partial

import click
import pytest

from support.ledger import TICK
from support.project import HOLD, TICKD
from support.waiting import alive, until
from tickd.cli import cli

CONFIG = f"""
timezone = "Europe/Berlin"
[tasks.backup]
command = "echo saved; {HOLD}; echo done"
cron = "30 2 29 2 *"
[tasks.fails]
command = "echo sorry; exit 4"
"""


@pytest.fixture
def project(project):
    project.config(CONFIG)
    return project


def test_init_writes_a_valid_file_and_never_overwrites(projects):
    empty = projects("empty")
    assert "tickd init" in empty.tickd("list", code=78).stderr
    empty.tickd("init")
    assert empty.json("check") == {"ok": True, "tasks": 1, "errors": [], "warnings": []}
    assert "exists already" in empty.tickd("init", code=1).stderr


def test_the_file_is_found_from_below_by_the_variable_and_by_the_flag(project, projects):
    (project / "a/b").mkdir(parents=True)
    other, path = projects("other"), str(project / "tickd.toml")
    assert len(project.json("list", cwd=project / "a/b")) == 2
    assert len(other.json("list", env={"TICKD_CONFIG": path})) == 2
    assert len(other.json("list", "-c", project.folder)) == 2
    assert len(other.json("list", "-c", path, env={"TICKD_CONFIG": "wrong.toml"})) == 2


def test_looking_makes_no_state(project):
    for command in ("list", "history", "queues", "check"):
        project.tickd(command)
    assert project.json("status", code=3)["supervisors"] == []
    assert not (project / ".tickd").exists()


@pytest.mark.parametrize("command", ["check", "list", "run"])
def test_a_bad_file_gives_every_error_and_exit_78(project, command):
    project.config(
        '[tasks.a]\ncommand = "x"\ntimout = 1\n[tasks.b]\ncommand = "x"\ncron = "61 * * * *"'
    )
    assert project.tickd(command, code=78).stderr.splitlines() == [
        'tickd.toml: tasks.a: unknown key "timout"; did you mean "timeout"?',
        'tickd.toml: tasks.b.cron: minute "61" is out of range; allowed: 0-59',
    ]


def test_list_shows_the_schedule_the_next_slot_and_the_last_result(project):
    project.tickd("test", "fails", code=1)
    backup, fails = project.json("list")
    assert (backup["schedule"], backup["timezone"]) == ("30 2 29 2 *", "Europe/Berlin")
    assert backup["next"].endswith("-02-29T02:30:00+01:00")
    assert (fails["next"], fails["last_status"], fails["user"]) == (None, "failed", None)
    assert "At 02:30, on day 29 of the month, only in February" in project.tickd("list").stdout


def test_next_takes_a_task_or_an_expression(project, projects):
    slots = project.tickd("next", "backup", "--from", "2030-01-01", "--count", 2).stdout.split()
    assert slots == ["2032-02-29T02:30:00+01:00", "2036-02-29T02:30:00+01:00"]
    empty, start = projects("empty"), ["--from", "2030-01-01T00:00:00Z", "--count", 1]
    assert empty.json("next", "@daily", *start, "--timezone", "Asia/Tokyo") == [
        "2030-01-02T00:00:00+09:00"
    ]
    assert "`every`" in empty.tickd("next", "* * * * * *", code=2).stderr
    assert "in quotes" in empty.tickd("next", 5, 4, "*", "*", "*", code=2).stderr
    assert "never" in empty.tickd("next", "0 0 31 2 *", code=2).stderr


@pytest.mark.parametrize("command", ["next", "history", "logs", "trigger", "test", "kill", "pause"])
def test_a_mistyped_task_gets_a_suggestion(project, command):
    assert 'did you mean "backup"?' in project.tickd(command, "bakup", code=1).stderr


def test_trigger_status_logs_and_kill(project):
    assert "no supervisor" in project.tickd("trigger", "backup", code=1).stderr
    supervisor = project.start()
    assert project.tickd("trigger", "fails", "--wait", code=1).stdout == "sorry\n"
    project.tickd("trigger", "backup")
    pid = supervisor.wait_for("task.started", task="backup")["pid"]
    status = project.json("status")
    assert [(s["pid"], s["state"]) for s in status["supervisors"]] == [(supervisor.pid, "running")]
    assert [(run["task"], run["pid"]) for run in status["running"]] == [("backup", pid)]
    until(lambda: project.tickd("logs", "backup").stdout == "saved\n")
    project.tickd("kill", "backup")
    project.wait_for_record("backup", status="killed")
    assert "not running" in project.tickd("kill", "backup", code=1).stderr
    assert [r["task"] for r in project.json("history", "--limit", 1)] == ["backup"]
    supervisor.kill()
    project.tickd("status", code=3)


def test_logs_follow_prints_each_line_once_as_it_comes(project):
    project.start()
    project.tickd("trigger", "backup")
    # A shell starts background jobs, such as this test run may be, with SIGINT ignored.
    obey = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    follower = project.start(
        "logs", "backup", "--follow", ready=False, stdout=subprocess.PIPE, preexec_fn=obey
    )
    assert follower.process.stdout.readline() == b"saved\n"
    project.open_gate()
    assert follower.process.stdout.readline() == b"done\n"
    project.tickd("trigger", "backup")
    assert [follower.process.stdout.readline() for _ in range(2)] == [b"saved\n", b"done\n"]
    follower.send(signal.SIGINT)
    assert follower.wait() == 0


def test_ctrl_c_ends_a_test_run(project):
    terminal = project.start("test", "backup", ready=False, stdout=subprocess.PIPE)
    assert terminal.process.stdout.readline() == b"saved\n"
    (run,) = project.json("status", code=3)["running"]
    terminal.send(signal.SIGINT)
    assert terminal.wait() == 1
    assert not alive(run["pid"])


def test_one_task_can_be_paused(project):
    project.config(TICK + TICK.replace("tasks.tick", "tasks.other"))
    supervisor = project.start()
    project.tickd("pause", "tick")
    supervisor.wait_for("task.skipped", task="tick", reason="paused")
    supervisor.wait_for_more("task.finished", task="other")
    assert project.json("status")["paused_tasks"] == ["tick"]
    project.tickd("resume", "tick")
    supervisor.wait_for_more("task.finished", task="tick")


def test_maintenance_spares_only_the_tasks_that_ask(project):
    project.config(TICK + TICK.replace("tasks.tick", "tasks.vital") + "even_in_maintenance = true")
    project.tickd("down")
    supervisor = project.start()
    supervisor.wait_for("task.finished", task="vital")
    supervisor.wait_for("task.skipped", task="tick", reason="maintenance")
    assert project.json("status")["supervisors"][0]["state"] == "maintenance"
    project.tickd("up")
    supervisor.wait_for("task.finished", task="tick")


def test_on_a_terminal_the_log_is_coloured_and_output_cannot_steer_it(project):
    project.config("[tasks.t]\ncommand = 'printf \"\\033]0;title\\007\"'\nat_start = true")
    ours, theirs = pty.openpty()
    project.start(ready=False, stderr=theirs, env={"NO_COLOR": ""})
    seen = b""
    while b"task.finished" not in seen:
        seen += os.read(ours, 4096)
    assert b"\x1b[" in seen and b"title" in seen and b"\x1b]" not in seen


def test_completion_offers_commands_and_task_names(project):
    def offers(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(len(line.split()) - 1)}
        return project.run(
            [TICKD], env={"_TICKD_COMPLETE": "bash_complete", **words}
        ).stdout.split()

    assert offers("tickd hist") == ["plain,history"]
    assert offers("tickd trigger b") == ["plain,backup"]
    assert "_tickd_completion" in project.tickd("completion", "bash").stdout


def test_version_and_usage(project):
    assert project.tickd("--version").stdout.startswith("tickd 0.")
    assert "after the command" in project.tickd("-c", "x.toml", "run", code=2).stderr


def test_help_lists_each_command_under_the_name_that_runs_it(project):
    listed = re.findall(r"^  ([a-z]+)  ", project.tickd("--help").stdout, re.MULTILINE)
    assert sorted(listed) == cli.list_commands(click.Context(cli))


def test_a_mistyped_command_is_named_and_a_near_one_suggested(project):
    said = project.tickd("histroy", code=2).stderr
    assert "No such command 'histroy'" in said
    assert ("'history'" in said) == hasattr(click.exceptions, "NoSuchCommand")  # Only a new click.


def test_a_supervisor_imports_no_other_command_nor_a_library_that_it_does_not_use(project):
    project.env["PYTHONVERBOSE"] = "1"
    said = project.tickd("run", "--once").stderr
    imported = set(re.findall(r"^import '([\w.]+)'", said, re.MULTILINE))
    assert {"structlog", "tickd.cli.serve"} <= imported
    assert imported & {"rich", "greenlet", "tickd.cli.inspect", "tickd.operations.jobs"} == set()


def test_what_ran_is_told_in_full_and_in_the_configured_zone(project):
    project.config("""
        timezone = "Asia/Tokyo"
        [tasks.t]
        command = "test ! -e ran && touch ran && echo all good"
        tries = 2
    """)
    project.tickd("test", "t")
    project.tickd("test", "t", code=1)
    latest = project.tickd("history").stdout.splitlines()[1]
    assert "+09:00" in latest and latest.endswith("2 tries, by hand")
    logs = project.tickd("logs", "t")
    assert logs.stdout == "all good\n" and "failed  (the latest run" in logs.stderr
    project.tickd("pause", "t")
    assert project.json("list")[0]["paused"] and "paused" in project.tickd("list").stdout


def test_a_trigger_that_is_turned_down_says_so(project):
    project.config('[tasks.t]\ncommand = "sleep 99"\nat_start = true\noverlap = "skip"')
    supervisor = project.start()
    supervisor.wait_for("task.started")
    assert "skipped (overlap" in project.tickd("trigger", "t").stderr
    supervisor.send(signal.SIGUSR2)
    until(lambda: "Paused by SIGUSR2" in project.tickd("status").stdout)
