"""Promise 2: a lock lives exactly as long as its run. And the other rules of taking turns."""

import os
import signal
import sqlite3
from contextlib import closing

from support.project import HOLD
from support.waiting import alive, until


def held(overlap, more=""):
    return f'[tasks.t]\ncommand = "{HOLD}"\nevery = 1\noverlap = "{overlap}"\n{more}'


def test_killing_a_run_frees_its_overlap_lock(project):
    project.config(held("skip"))
    supervisor = project.start()
    first = supervisor.wait_for("task.started")
    supervisor.wait_for("task.skipped", reason="overlap")
    os.kill(first["pid"], signal.SIGKILL)
    supervisor.wait_for("task.finished", status="killed", exit_code=137)
    supervisor.wait_for("task.started", 2)


def test_a_run_that_died_with_its_host_holds_no_lock(project):
    project.config(held("skip", 'after = "echo $TICKD_STATUS >> after"\non_failure = "touch no"'))
    supervisor = project.start()
    first = supervisor.wait_for("task.started")
    supervisor.kill()
    os.killpg(first["pid"], signal.SIGKILL)
    until(lambda: not alive(first["pid"]))
    project.start().wait_for("task.started")
    assert project.wait_for_record("t", id=first["run"])["status"] == "lost"
    assert project.wait_for_lines("after") == ["lost"]
    assert not (project / "no").exists()


def test_a_new_supervisor_adopts_a_live_run_with_its_lock_and_output(project):
    project.config(held("skip").replace(HOLD, f"{HOLD}; echo late; rm gate"))
    old = project.start()
    first = old.wait_for("task.started")
    old.kill()
    new = project.start()
    new.wait_for("task.skipped", 2, reason="overlap")
    assert not new.events("task.started")
    assert [run["pid"] for run in project.json("status")["running"]] == [first["pid"]]
    project.open_gate()
    new.wait_for("task.finished", run=first["run"], status="lost", exit_code=None)
    new.wait_for("task.output", run=first["run"], line="late")
    new.wait_for("task.started")


def test_an_adopted_run_keeps_its_timeout(project):
    project.config(held("skip", "timeout = 4"))
    old = project.start()
    first = old.wait_for("task.started")
    old.kill()
    new = project.start()
    assert new.wait_for("task.finished", run=first["run"], status="timeout")["duration"] >= 4
    assert not alive(first["pid"])


def test_a_run_whose_pid_was_never_recorded_is_found_again(project):
    project.config(held("skip"))
    old = project.start()
    first = old.wait_for("task.started")
    old.kill()
    with closing(sqlite3.connect(project / ".tickd/journal.db")) as journal, journal:
        journal.execute(
            """UPDATE live SET state = CAST(
                json_remove(CAST(state AS TEXT), '$.child', '$.spool', '$.started') AS BLOB)"""
        )
    new = project.start()
    new.wait_for("task.skipped", reason="overlap")
    assert new.events("task.adopted", pid=first["pid"])


def test_with_wait_one_slot_waits_and_the_rest_are_skipped(project):
    project.config(held("wait", 'catch_up = "500ms"'))
    supervisor = project.start()
    first = supervisor.wait_for("task.started")
    supervisor.wait_for("task.skipped", reason="overlap")
    (waiting,) = project.json("status")["waiting"]
    project.open_gate()
    assert supervisor.wait_for("task.started", 2)["run"] == waiting["id"]
    names = [(e["event"], e.get("run")) for e in supervisor.events()]
    assert names.index(("task.finished", first["run"])) < names.index(
        ("task.started", waiting["id"])
    )


def test_with_replace_the_old_run_ends_before_the_new_one_starts(project):
    project.config(held("replace"))
    supervisor = project.start()
    supervisor.wait_for("task.started", 3)
    events = [e for e in supervisor.events() if e["event"] in ("task.started", "task.finished")]
    assert [e.get("status") for e in events[:5]] == [None, "killed", None, "killed", None]


def test_tasks_that_share_a_lock_take_turns(project):
    command = "mkdir busy && sleep 0.1 && rmdir busy"
    tasks = [
        f'[tasks.{name}]\ncommand = "{command}"\nat_start = true\nlock = "db"' for name in "abc"
    ]
    project.config("\n".join(tasks))
    project.start().wait_for("task.finished", 3, status="ok")


def test_overlap_expires_lets_the_next_run_start_and_only_the_owner_releases(project):
    project.config("""
        [tasks.t]
        command = "until [ -e gate-$TICKD_RUN_ID ]; do sleep 0.05; done"
        overlap = "skip"
        overlap_expires = "1s"
        lock = "shared"
        [tasks.u]
        command = "sleep 999"
        every = 1
        overlap = "skip"
        lock = "shared"
    """)
    project.tickd("pause", "u")
    supervisor = project.start()
    first = project.json("trigger", "t")["id"]
    project.tickd("resume", "u")
    supervisor.wait_for("task.started", task="u")
    project.open_gate(f"gate-{first}")
    supervisor.wait_for("task.finished", task="t", status="ok")
    supervisor.wait_for_more("task.skipped", 2, task="u", reason="overlap")
    assert len(supervisor.events("task.started", task="u")) == 1


def test_max_running_makes_the_rest_wait_their_turn(project):
    tasks = [f'[tasks.t{n}]\ncommand = "{HOLD}"\nat_start = true' for n in range(5)]
    project.config("max_running = 2\n" + "\n".join(tasks))
    supervisor = project.start()
    supervisor.wait_for("task.started", 2)
    status = project.json("status")
    assert [len(status["running"]), len(status["waiting"])] == [2, 3]
    project.open_gate()
    supervisor.wait_for("task.finished", 5, status="ok")


def test_foreground_tasks_run_in_order_and_delay_no_others(project):
    project.config(f"""
        [defaults]
        at_start = true
        background = false
        [tasks.z]
        command = "{HOLD}; echo z >> order"
        when = "sleep 0.3"
        [tasks.a]
        command = "echo a >> order"
        [tasks.other]
        command = "echo other >> order"
        background = true
    """)
    project.start().wait_for("task.started", task="z")
    assert project.wait_for_lines("order") == ["other"]
    project.open_gate()
    assert project.wait_for_lines("order", 3) == ["other", "z", "a"]
