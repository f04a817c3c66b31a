"""A journal or store that is damaged, and the manual's way to back up and restore them."""

import os
import re
import sqlite3
from collections import namedtuple
from contextlib import closing

import psutil
import pytest

from support.ledger import TICK, slots_of
from support.machine import needs_program
from support.project import HOLD, REPOSITORY, TICKD
from support.waiting import until
from tickd.disk.sqlite.file_system import warnings_about
from tickd.model.errors import StoreDamaged
from tickd.state.journal import Journal

APP = "@job\ndef add(number: int): note('ran', number)"


def overwrite_table(path, table):
    with closing(sqlite3.connect(path)) as database:
        (size,) = database.execute("PRAGMA page_size").fetchone()
        query = "SELECT rootpage FROM sqlite_master WHERE name = ?"
        (page,) = database.execute(query, [table]).fetchone()
    with open(path, "r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)


def follow_the_manual(project, heading):
    page = (REPOSITORY / "docs/state.md").read_text()
    script = re.search(rf"# {heading}\n.*?```sh\n(.*?)```", page, re.S)[1]
    script = script.replace("/var/lib/tickd", str(project / ".tickd"))
    script = script.replace("/var/backups/tickd", str(project / "backups"))
    path = os.pathsep.join([os.path.dirname(TICKD), os.environ["PATH"]])
    project.run(["sh", "-ec", script], env={"PATH": path})


@pytest.mark.parametrize("file", ["store.db", "journal.db"])
def test_check_finds_damage_in_a_page_that_nothing_has_read(project, file):
    project.config(TICK)
    assert project.start().stop() == 0
    project.tickd("check")
    overwrite_table(project / ".tickd" / file, "outputs")
    (line,) = project.tickd("check", code=78).stderr.splitlines()
    assert file in line and "is damaged" in line


def test_a_journal_that_is_no_database_is_set_aside_and_made_anew(project):
    project.config(TICK)
    project.write(".tickd/journal.db", "not a database" * 100)
    assert "journal.db" in project.tickd("history", code=1).stderr
    supervisor = project.start()
    with open(supervisor.wait_for("journal.damaged")["file"]) as aside:
        assert aside.read() == "not a database" * 100
    project.wait_for_record("tick", status="ok")
    (problem,) = project.json("status")["problems"]
    assert "damaged" in problem
    project.tickd("check")


def test_of_two_processes_that_meet_the_damage_only_the_first_sets_it_aside(project):
    state = project / ".tickd"
    project.write(".tickd/journal.db", "not a database" * 100)
    project.config(TICK)
    with closing(Journal(str(state))) as second:
        with pytest.raises(StoreDamaged):
            second.live()
        project.start()
        record = project.wait_for_record("tick", status="ok")
        assert second.start_anew() is None
    (aside,) = state.glob("journal.db.damaged-*[0-9]")
    assert aside.read_text() == "not a database" * 100
    assert record in project.history("tick")


def test_a_new_journal_keeps_the_slots_and_runs_that_can_still_be_read(project):
    held = f'[tasks.held]\ncommand = "{HOLD}"\nat_start = true\noverlap = "skip"'
    project.config(TICK + held)
    first = project.start()
    project.wait_for_record("tick", status="ok")
    first.kill()
    last = max(slots_of(project))
    with closing(sqlite3.connect(project / ".tickd/journal.db")) as journal, journal:
        journal.execute("UPDATE marks SET until = until - 100")
    overwrite_table(project / ".tickd/journal.db", "summaries")
    second = project.start()
    second.wait_for("journal.damaged")
    assert second.wait_for("task.skipped", task="tick")["count"] >= 99
    until(lambda: max(slots_of(project)) > last)
    second.kill()
    project.start().wait_for("task.adopted", task="held")


def test_a_damaged_store_stops_no_task_and_accepts_no_job(project):
    project.app(APP, TICK)
    project.write(".tickd/store.db", "not a database" * 100)
    project.start()
    project.wait_for_lines("slots")
    assert "is damaged" in str(project.json("status")["problems"])
    assert "is damaged" in project.tickd("dispatch", "app.add", 1, code=1).stderr
    assert (project / ".tickd/store.db").read_text() == "not a database" * 100


@needs_program("sqlite3")
def test_the_manuals_backup_of_a_running_installation_can_be_restored(project):
    project.app(APP, TICK)
    supervisor = project.start()
    project.dispatch("add.dispatch(1)")
    record = project.wait_for_record("tick", status="ok")
    for _ in range(2):
        follow_the_manual(project, "Back up")
    project.dispatch("add.dispatch(2)")
    supervisor.kill()  # So that its logs are left behind.
    follow_the_manual(project, "Restore")
    project.tickd("work", "--stop-when-empty")
    assert project.lines("ran") == ["1"]
    assert record in project.history("tick")


@needs_program("sqlite3")
def test_the_manuals_repair_of_a_store_keeps_its_jobs(project):
    project.app(APP)
    project.dispatch("add.dispatch_many((number,) for number in range(300))")
    overwrite_table(project / ".tickd/store.db", "heartbeats")
    project.tickd("check", code=78)
    follow_the_manual(project, "Damage")
    project.tickd("check")
    project.tickd("work", "--stop-when-empty")
    assert project.lines("ran") == list(map(str, range(300)))


@pytest.mark.parametrize(
    ("path", "warns"),
    [("/mnt/share/store.db", True), ("/mnt/share/disk/store.db", False), ("/mnt/shared.db", False)],
)
def test_a_network_file_system_gets_a_warning(monkeypatch, path, warns):
    mount = namedtuple("mount", "mountpoint fstype")
    mounts = [mount("/", "ext4"), mount("/mnt/share", "nfs4"), mount("/mnt/share/disk", "xfs")]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    assert ["nfs4" in warning for warning in warnings_about(path)] == [True] * warns
