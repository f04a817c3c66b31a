"""The state folder moves, vanishes, or is opened to a group."""

import os
import shutil
import signal
import stat

import pytest

from support.ledger import TICK, slots_of
from support.machine import needs_root
from support.project import HOLD
from support.waiting import until

HELD = f'[tasks.held]\ncommand = "echo before; {HOLD}; echo after"\nat_start = true\n'
GROUP = 60002


def remove(folder):
    os.rename(folder, f"{folder}.gone")  # At once, since the supervisor keeps writing to it.
    shutil.rmtree(f"{folder}.gone", ignore_errors=True)


def test_a_deleted_folder_is_made_anew_and_the_operator_is_told(project):
    project.app("@job\ndef work(): pass", f"{TICK}{HELD}[workers.default]")
    supervisor = project.start()
    supervisor.wait_for("task.output", line="before")
    remove(project / ".tickd")
    supervisor.wait_for("state.lost")
    assert "was removed" in str(project.json("status")["problems"])
    assert "already running" in project.tickd("run", code=1).stderr
    project.dispatch("work.dispatch()")
    supervisor.wait_for("job.processed")
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", 2)
    assert "already running" in project.tickd("run", code=1).stderr
    project.open_gate()
    supervisor.wait_for("task.finished", task="held", status="ok")
    assert [event["line"] for event in supervisor.events("task.output")] == ["before", "after"]
    assert project.tickd("logs", "held").stdout == "after\n"


def test_a_supervisor_gives_way_to_one_that_was_started_in_the_new_folder(project):
    project.config(TICK)
    first = project.start()
    project.wait_for_lines("slots")
    first.send(signal.SIGSTOP)
    remove(project / ".tickd")
    second = project.start()
    first.send(signal.SIGCONT)
    assert first.wait() == 1
    assert str(second.pid) in first.events("state.lost")[0]["error"]
    assert len(set(slots_of(project))) == len(slots_of(project))
    assert [found["pid"] for found in project.json("status")["supervisors"]] == [second.pid]


@pytest.mark.parametrize(("link", "target"), [("current", "1"), ("app", "releases/1")])
def test_state_anywhere_inside_a_release_is_refused(project, link, target):
    project.write(f"{target}/etc/tickd/tickd.toml", TICK)
    (project / link).symlink_to(target)
    file = f"{link}/etc/tickd/tickd.toml"
    assert "set state_dir" in project.tickd("run", "-c", file, code=78).stderr
    (project / "shared").mkdir()
    (project / target / "etc/tickd/.tickd").symlink_to(project / "shared")
    project.tickd("check", "-c", file)


def test_an_ordinary_link_further_up_is_no_release(project):
    project.write("disk1/app/tickd.toml", TICK)
    (project / "home").symlink_to("disk1")
    project.tickd("check", "-c", "home/app/tickd.toml")


@needs_root
@pytest.mark.parametrize("while_it_runs", [False, True])
def test_older_files_follow_a_folder_that_is_opened_to_a_group(project, while_it_runs):
    project.app("@job\ndef work(): pass", "[workers.default]")
    supervisor = project.start()
    project.dispatch("work.dispatch()")
    supervisor.wait_for("job.processed")
    theirs = project.write(".tickd/not-ours", "", mode=0o600)
    if not while_it_runs:
        supervisor.stop()
    os.chown(project / ".tickd", -1, GROUP)
    (project / ".tickd").chmod(0o2770)
    if not while_it_runs:
        supervisor = project.start()

    def private():
        paths = [path for path in (project / ".tickd").rglob("*") if path.parent.name != "pipes"]
        found = {path: path.stat() for path in paths}
        return [p for p, s in found.items() if s.st_gid != GROUP or not s.st_mode & stat.S_IWGRP]

    until(lambda: private() == [theirs])
