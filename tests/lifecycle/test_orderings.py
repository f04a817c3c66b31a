"""The promises hold when a crash, a deploy or a locked file comes at the worst moment."""

import fcntl
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from support.ledger import TICK, accounted, assert_each_second_once
from support.locking import locked
from support.project import HOLD
from support.waiting import alive, passes, until


def journalled(project):
    with closing(sqlite3.connect(project / ".tickd/journal.db", timeout=30)) as journal:
        return b"".join(state for (state,) in journal.execute("SELECT state FROM live")).decode()


@pytest.mark.parametrize("words", [["run"], ["run", "--once"]])
def test_the_apps_tasks_follow_a_leader_that_ended_before_the_app_was_read(project, words):
    project.app(
        "hold()\nschedule.exec('echo $TICKD_DUE >> followed').follows('lead').name('late')",
        '[tasks.lead]\ncommand = "echo $TICKD_DUE > led"\nat_start = true',
    )
    supervisor = project.start(*words, ready=False)
    supervisor.wait_for("task.finished", task="lead")
    project.open_gate()
    assert project.wait_for_lines("followed") == project.lines("led")


def test_a_resident_and_a_once_call_share_a_slot_also_when_the_journal_is_slow(project):
    project.config(TICK)
    project.start()
    until(lambda: time.time() % 60 < 50)  # A call ends with its minute.
    project.start("run", "--once")
    with locked(project / ".tickd/journal.db"):
        passes(2)
    project.wait_for_lines("slots", len(project.lines("slots")) + 2)
    assert len(slots := project.lines("slots")) == len(set(slots))


def test_a_run_that_ended_while_the_journal_was_locked_stays_ended_after_a_restart(project):
    project.config(f'[tasks.t]\ncommand = "{HOLD}"\nat_start = true\noverlap = "skip"')
    supervisor = project.start()
    until(lambda: '"child"' in journalled(project))
    with locked(project / ".tickd/journal.db"):
        project.open_gate()
        supervisor.wait_for("journal.unwritable")
        project.tickd("restart")
        supervisor.wait_for("supervisor.ready", 2)
    project.wait_for_record("t", status="ok")
    project.tickd("test", "t")


def test_a_quit_waits_a_little_for_a_locked_journal(project):
    project.config(TICK)
    supervisor = project.start()
    with locked(project / ".tickd/journal.db"):
        supervisor.wait_for("journal.unwritable")
        supervisor.wait_for_more("task.finished")
        supervisor.send(signal.SIGTERM)
        supervisor.wait_for("supervisor.stopping")
        passes(0.5)
    assert supervisor.wait() == 0
    assert sum(r["status"] == "ok" for r in project.history()) == len(project.lines("slots"))


@pytest.mark.parametrize("turns", ["max_running = 1", "[defaults]\nbackground = false"])
def test_an_enqueue_that_waits_for_the_store_holds_up_no_other_task(project, turns):
    project.app("@job\ndef work(): ...", f'{turns}\n{TICK}[tasks.enqueue]\njob = "app.work"')
    project.start().wait_for("app.loaded")
    project.tickd("up")
    with locked(project / ".tickd/store.db"):
        project.tickd("trigger", "enqueue")
        project.wait_for_lines("slots", len(project.lines("slots")) + 3)


def test_a_crash_between_sigterm_and_sigkill_does_not_spare_the_tree(project):
    project.write("deaf.sh", "trap '' TERM; echo $$ > deaf; exec sleep 99")
    project.config("""
        [tasks.t]
        command = "sh deaf.sh | cat"
        at_start = true
        timeout = 1
        kill_after = 4
    """)
    old = project.start()
    (deaf,) = project.wait_for_lines("deaf")
    until(lambda: '"ending"' in journalled(project))
    old.kill()
    project.start()
    until(lambda: not alive(deaf))
    project.wait_for_record("t", status="timeout")


def test_an_adopted_run_takes_its_marked_orphans_with_it(project):
    project.write("stray.sh", "echo $$ > stray; exec sleep 99")
    project.config('[tasks.t]\ncommand = "(setsid sh stray.sh &); sleep 99"\nat_start = true')
    old = project.start()
    (stray,) = project.wait_for_lines("stray")
    old.kill()
    project.config('[tasks.t]\ncommand = "true"')
    project.start().wait_for("task.adopted")
    project.tickd("kill", "t")
    until(lambda: not alive(stray))


def test_a_hook_that_ended_while_no_supervisor_was_there_is_not_run_again(project):
    hooks = f'.on_success("echo $$ >> hooks; {HOLD}").after("echo done > after")'
    project.app(f'schedule.exec("true").name("t"){hooks}')
    old = project.start()
    old.wait_for("app.loaded")
    project.tickd("trigger", "t")
    (hook,) = project.wait_for_lines("hooks")
    until(lambda: f"[{hook}," in journalled(project))
    old.kill()
    project.open_gate()
    until(lambda: not alive(hook))
    project.start()
    project.wait_for_lines("after")
    assert project.lines("hooks") == [hook]


def test_kill_finds_the_run_of_a_test_that_died_and_ctrl_z_does_not_suspend_one(project):
    project.config('[tasks.t]\ncommand = "echo $$ >> pids; exec sleep 99"\ntimeout = 60')
    project.start()
    # In a group under a parent, as a shell has it: the kernel drops a session leader's SIGTSTP.
    shell = "import subprocess, sys; subprocess.call(sys.argv[1:], process_group=0)"
    parent = project.start("test", "t", ready=False, before=[sys.executable, "-c", shell])
    (pid,) = project.wait_for_lines("pids")
    (test,) = psutil.Process(parent.pid).children()
    test.send_signal(signal.SIGTSTP)
    until(lambda: project.json("status")["running"])
    test.kill()
    parent.wait()
    project.tickd("kill", "t")
    until(lambda: not alive(pid))


def test_slots_that_a_once_call_ran_are_not_also_missed(project):
    project.config(TICK)
    resident = project.start()
    resident.wait_for("task.finished")
    until(lambda: time.time() % 60 < 50)  # A call ends with its minute.
    with open(project / ".tickd/journal.db-turn") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)  # Or it might be stopped inside a transaction.
        resident.send(signal.SIGSTOP)
        until(lambda: psutil.Process(resident.pid).status() == psutil.STATUS_STOPPED)
    call = project.start("run", "--once")
    call.wait_for("task.finished", 2)
    call.stop()
    passes(3)
    resident.send(signal.SIGCONT)
    resident.wait_for("task.skipped", reason="missed")
    resident.stop()
    assert_each_second_once(accounted(project.history()))


def test_a_once_call_ends_although_nobody_reads_its_log(project):
    project.config('[tasks.t]\ncommand = "seq 100000"\nat_start = true')
    assert project.start("run", "--once", ready=False, stderr=subprocess.PIPE).wait() == 0


def test_a_rejected_restart_for_memory_is_not_tried_in_a_loop(project):
    project.write("locks.py", "class M: create = renew = exists = forget = print")
    project.config('mutex = "locks:M"')
    supervisor = project.start()
    project.write(
        "locks.py",
        "import os; assert not os.path.exists('seen'); open('seen', 'w')\n"
        "class M: create = renew = exists = forget = print",
    )
    project.config('mutex = "locks:M"\nmemory = 1')
    supervisor.send(signal.SIGHUP)
    supervisor.wait_for("supervisor.restart_failed")
    passes(2.5)
    assert len(supervisor.events("supervisor.restart_failed")) == 1
