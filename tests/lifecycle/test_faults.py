"""Promise 6: nothing stalls the tick."""

import json
import os
import sqlite3
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import pytest

from support.ledger import TICK, accounted, assert_each_second_once
from support.locking import locked
from support.machine import UNSHARE, needs_namespaces
from support.waiting import until

NOISY = '[tasks.noisy]\ncommand = "seq 100000"\nevery = 1\n'


def more_slots(project, count=2):
    project.wait_for_lines("slots", len(project.lines("slots")) + count)


@needs_namespaces
def test_with_a_full_disk_tasks_still_run_and_the_supervisor_says_so_and_recovers(project):
    project.config(TICK.replace("echo", "echo noise && echo"))
    (project / ".tickd").mkdir()
    mount = 'mount -t tmpfs -o size=8m,mode=700 tmpfs .tickd && exec "$@"'
    supervisor = project.start(before=[*UNSHARE, "--mount", "sh", "-c", mount, "sh"])
    inside = Path(f"/proc/{supervisor.pid}/root{project / '.tickd'}")
    with open(inside / "ballast", "wb", buffering=0) as ballast:

        def full_for_the_journal():
            with suppress(OSError):
                while ballast.write(bytes(4096)):
                    pass
            return supervisor.events("journal.unwritable")

        until(full_for_the_journal)
    more_slots(project)
    supervisor.wait_for_more("task.output", line="noise")
    status = project.json("status", env={"TICKD_STATE_DIR": str(inside)})
    assert any("slots are unprotected" in problem for problem in status["problems"])
    (inside / "ballast").unlink()
    supervisor.wait_for("journal.recovered")
    assert {event["status"] for event in supervisor.events("task.finished")} == {"ok"}


@pytest.mark.parametrize("file", ["store.db", "journal.db"])
def test_a_locked_database_stalls_nothing_and_loses_no_history(project, file):
    project.config(TICK)
    supervisor = project.start()
    project.tickd("up")
    with locked(project / ".tickd" / file):
        more_slots(project, 4)
        assert project.json("status")["supervisors"]
    supervisor.wait_for_more("task.finished", 2)
    assert supervisor.stop() == 0
    assert_each_second_once(accounted(project.history()))
    assert len([r for r in project.history() if r["status"] == "ok"]) == len(project.lines("slots"))


@pytest.mark.parametrize("file", ["store.db", "journal.db"])
def test_a_newer_format_is_refused(project, file):
    project.config(TICK)
    project.start().stop()
    with closing(sqlite3.connect(project / ".tickd" / file)) as database:
        database.execute("PRAGMA user_version = 99")
    (line,) = project.tickd("run", code=1).stderr.splitlines()
    assert "format 99" in line and "upgrade tickd" in line


def test_a_stalled_log_reader_stalls_nothing(project):
    project.config(TICK + NOISY)
    supervisor = project.start(ready=False, stderr=subprocess.PIPE)
    more_slots(project)
    until(lambda: "stalled" in str(project.json("status")["problems"]))
    more_slots(project)
    for line in supervisor.process.stderr:
        if json.loads(line).items() >= {"event": "task.finished", "task": "noisy"}.items():
            break
    assert supervisor.stop() == 0


def test_a_log_reader_that_goes_and_comes_back_is_told_what_it_missed(project):
    project.config(TICK)
    os.mkfifo(project / "log")
    reader = os.open(project / "log", os.O_RDONLY | os.O_NONBLOCK)
    with open(project / "log", "wb") as writer:
        project.start(ready=False, stderr=writer)
    more_slots(project, 1)
    os.close(reader)
    more_slots(project)
    assert "log cannot be written" in str(project.json("status")["problems"])
    with open(project / "log") as log:
        assert next(e for e in map(json.loads, log) if e["event"] == "log.dropped")["lines"] >= 2
        assert project.json("status")["problems"] == []


def test_a_closed_standard_error_does_no_harm(project):
    project.config(TICK)
    supervisor = project.start(ready=False, before=["sh", "-c", 'exec "$@" 2>&- >&- <&-', "sh"])
    more_slots(project)
    assert supervisor.stop() == 0
    assert project.history()
