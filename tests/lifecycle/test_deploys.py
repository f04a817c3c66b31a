"""Promise 4: a deploy interrupts nothing."""

import signal
import sqlite3
from contextlib import closing

import pytest

from support.ledger import TICK, assert_each_second_once, slots_of
from support.project import HOLD

LONG = f"""
[tasks.long]
command = "echo before; {HOLD}; echo after; exit 7"
at_start = true
on_failure = "echo $TICKD_EXIT_CODE >> hook"
"""
NEW = '[tasks.new]\ncommand = "true"\nevery = 1\n'


@pytest.fixture(params=["reload", "restart"])
def deploy(request, project):
    def deploy(supervisor, works=True):
        good = "supervisor.reloaded" if request.param == "reload" else "supervisor.ready"
        event = good if works else f"supervisor.{request.param}_failed"
        seen = len(supervisor.events(event))
        if request.param == "reload":
            supervisor.send(signal.SIGHUP)
        else:
            project.tickd("restart")
        return supervisor.wait_for(event, seen + 1)

    return deploy


def test_a_deploy_keeps_the_pid_the_runs_and_every_slot(project, deploy):
    project.config(LONG + TICK)
    supervisor = project.start()
    project.wait_for_lines("slots")
    project.config(LONG + TICK + NEW)
    for _ in range(3):
        deploy(supervisor)
    supervisor.wait_for("task.finished", task="new")
    assert project.json("status")["supervisors"][0]["pid"] == supervisor.pid
    project.open_gate()
    supervisor.wait_for("task.finished", task="long", status="failed", exit_code=7)
    assert supervisor.stop() == 0
    assert [e["line"] for e in supervisor.events("task.output", task="long")] == ["before", "after"]
    assert len(supervisor.events("task.started", task="long")) == 1
    assert project.lines("hook") == ["7"]
    assert_each_second_once(slots_of(project))


def test_every_slot_that_falls_due_during_a_slow_exec_runs(project):
    project.write(
        "slow.py",
        """
        import sys, time
        if "supervisor/__main__" in sys.argv[0]:
            time.sleep(3)
        class Slow:
            create = renew = exists = forget = print
        """,
    )
    project.config('mutex = "slow:Slow"\n' + TICK)
    supervisor = project.start()
    project.wait_for_lines("slots")
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", 2)
    project.wait_for_lines("slots", 6)
    supervisor.stop()
    assert_each_second_once(slots_of(project))


def test_a_deadline_outlasts_a_deploy_and_the_removal_of_its_task(project, deploy):
    project.config(LONG + "timeout = 4\n")
    supervisor = project.start()
    project.config("")
    deploy(supervisor)
    assert supervisor.wait_for("task.finished", status="timeout")["duration"] >= 4
    assert project.wait_for_lines("hook") == ["143"]


@pytest.mark.parametrize("broken", [TICK + "timout = 1", "this is [not toml"])
def test_a_broken_file_leaves_the_old_schedule_running(project, deploy, broken):
    project.config(TICK)
    supervisor = project.start()
    project.config(broken)
    assert "tickd.toml" in deploy(supervisor, works=False)["error"]
    supervisor.wait_for_more("task.finished", task="tick")
    assert "tickd.toml" in project.json("status")["problems"][0]
    assert "rejected" in project.tickd("status").stdout
    project.config(TICK)
    deploy(supervisor)
    assert project.json("status")["problems"] == []


def test_broken_new_code_is_not_executed(project):
    project.config(TICK)
    (project / "site").mkdir()
    supervisor = project.start(env={"PYTHONPATH": str(project / "site")})
    project.write("site/structlog.py", "raise ImportError('half installed')")
    project.tickd("restart")
    assert "half installed" in supervisor.wait_for("supervisor.restart_failed")["error"]
    supervisor.wait_for_more("task.finished")


def test_a_reload_that_would_move_the_state_is_refused(project):
    project.config(TICK)
    supervisor = project.start()
    project.config('state_dir = "elsewhere"\n' + TICK)
    supervisor.send(signal.SIGHUP)
    assert "state_dir" in supervisor.wait_for("supervisor.reload_failed")["error"]


def test_a_restart_timestamp_that_vanishes_or_is_old_causes_no_restart(project):
    project.config(TICK)
    assert "no supervisor" in project.tickd("restart").stderr
    supervisor = project.start()
    with closing(sqlite3.connect(project / ".tickd/store.db")) as store, store:
        assert store.execute("DELETE FROM flags WHERE name = 'restart'").rowcount == 1
    project.tickd("pause")
    supervisor.wait_for("supervisor.paused")
    for file in (project / ".tickd").glob("store.db*"):
        if file.is_file():
            file.unlink()
    supervisor.wait_for("supervisor.resumed")
    assert not supervisor.events("supervisor.restarting")
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", 2)


def test_a_timestamp_is_seen_without_the_bell(project):
    project.config(TICK)
    project.tickd("up")
    supervisor = project.start()
    with closing(sqlite3.connect(project / ".tickd/store.db")) as store, store:
        store.execute("INSERT INTO flags VALUES ('restart', strftime('%s') + 1)")
    supervisor.wait_for("supervisor.ready", 2)


def test_a_swapped_symlink_takes_effect_at_the_deploy_and_not_before(project, deploy):
    for release in "12":
        project.write(f"{release}/tickd.toml", f'state_dir = "{project / "state"}"\napp = "app"')
        project.write(
            f"{release}/app.py",
            f"from tickd import schedule\nschedule.call(lambda: print({release})).name('t')",
        )
    (project / "current").symlink_to("1")
    project.env["TICKD_CONFIG"] = "current/tickd.toml"
    supervisor = project.start()
    (project / "next").symlink_to("2")
    (project / "next").replace(project / "current")
    assert project.tickd("trigger", "t", "--wait").stdout == "1\n"
    deploy(supervisor)
    assert project.tickd("trigger", "t", "--wait").stdout == "2\n"


def test_a_symlinked_folder_needs_a_state_dir(project):
    project.write("1/tickd.toml", TICK)
    (project / "current").symlink_to("1")
    assert "set state_dir" in project.tickd("run", "-c", "current/tickd.toml", code=78).stderr


def test_a_reload_that_changes_the_store_takes_the_new_one(project):
    project.config(TICK)
    supervisor = project.start()
    project.config('store = "sqlite:///other.db"\n' + TICK)
    supervisor.send(signal.SIGHUP)
    supervisor.wait_for("supervisor.ready", 2)
    project.tickd("pause")
    supervisor.wait_for("supervisor.paused")


def test_a_restart_reaches_a_supervisor_whose_store_the_file_has_just_changed(project):
    project.config("")
    supervisor = project.start()
    project.config('store = "sqlite:///new.db"')
    assert "uses the store" in project.json("status")["problems"][0]
    assert "is not heard" in project.tickd("pause", code=1).stderr
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", 2)
    supervisor.wait_for("supervisor.paused")
    assert project.json("status")["problems"] == []
