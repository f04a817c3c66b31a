import signal

import psutil
import pytest

from support.ledger import TICK
from support.project import HOLD
from support.waiting import alive, until

LONG = f"""
[tasks.long]
command = "{HOLD}"
at_start = true
after = "echo $TICKD_STATUS >> after"
"""


def state(project):
    return project.json("status")["supervisors"][0]["state"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGQUIT])
def test_a_quit_starts_nothing_new_and_waits_for_what_runs(project, number):
    project.config(LONG + TICK)
    supervisor = project.start()
    supervisor.send(number)
    supervisor.wait_for("supervisor.stopping")
    started = len(supervisor.events("task.started"))
    supervisor.send(signal.SIGCONT)
    assert state(project) == "stopping"
    project.tickd("trigger", "tick", code=1)
    project.open_gate()
    assert supervisor.wait() == 0
    assert len(supervisor.events("task.started")) == started
    assert project.lines("after") == ["ok"]


def test_what_outlasts_shutdown_timeout_is_ended_and_its_hooks_fire(project):
    project.config("shutdown_timeout = 0.5\n" + LONG)
    supervisor = project.start()
    pid = supervisor.wait_for("task.started")["pid"]
    assert supervisor.stop() == 0
    assert not alive(pid)
    assert project.lines("after") == ["killed"]


def test_a_second_quit_skips_the_wait(project):
    project.config(LONG)
    supervisor = project.start()
    supervisor.send(signal.SIGTERM)
    supervisor.wait_for("supervisor.stopping")
    assert supervisor.stop() == 0
    assert project.history()[0]["status"] == "killed"


def test_a_slot_that_still_waits_at_a_quit_is_recorded_as_missed(project):
    project.config("max_running = 1\n" + LONG + '[tasks.next]\ncommand = "true"\nat_start = true')
    supervisor = project.start()
    supervisor.send(signal.SIGTERM)
    supervisor.wait_for("task.skipped", task="next", reason="missed")


def test_usr2_pauses_and_cont_resumes_while_limits_hold(project):
    project.config(LONG + "timeout = 3\n" + TICK)
    supervisor = project.start()
    supervisor.send(signal.SIGUSR2)
    supervisor.wait_for("task.skipped", reason="paused")
    assert state(project) == "paused"
    assert "tickd: supervisor [paused]" in " ".join(psutil.Process(supervisor.pid).cmdline())
    supervisor.wait_for("task.finished", task="long", status="timeout")
    supervisor.send(signal.SIGCONT)
    supervisor.wait_for_more("task.finished", task="tick")
    assert state(project) == "running"


def test_usr2_lasts_through_reload_and_restart_until_a_bare_resume(project):
    project.config(TICK)
    project.tickd("resume")
    supervisor = project.start()
    supervisor.send(signal.SIGUSR2)
    supervisor.send(signal.SIGHUP)
    supervisor.wait_for("supervisor.reloaded")
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", 2)
    supervisor.wait_for_more("task.skipped", reason="paused")
    project.tickd("resume")
    supervisor.wait_for_more("task.finished")


def test_cont_never_clears_a_stored_pause(project):
    project.config(TICK)
    project.tickd("pause")
    supervisor = project.start()
    supervisor.send(signal.SIGCONT)
    supervisor.wait_for("task.skipped", 2, reason="paused")
    assert not project.lines("slots")


@pytest.mark.parametrize("number", [signal.SIGALRM, signal.SIGUSR1, signal.SIGCHLD])
def test_a_stray_signal_is_harmless(project, number):
    project.config(LONG + "timeout = 600\n" + TICK)
    supervisor = project.start()
    supervisor.send(number)
    supervisor.wait_for_more("task.finished", task="tick")
    assert not supervisor.events("task.finished", task="long")


def test_signals_during_restarts_are_neither_fatal_nor_lost(project):
    project.config(LONG + "timeout = 600\n")
    supervisor = project.start()
    process = psutil.Process(supervisor.pid)
    project.tickd("restart")

    def in_the_new_image():
        supervisor.send(signal.SIGALRM)
        return "tickd.supervisor" in process.cmdline() or supervisor.events("supervisor.ready")[1:]

    until(in_the_new_image)
    supervisor.send(signal.SIGTERM)
    supervisor.wait_for("supervisor.stopping")
    project.open_gate()
    assert supervisor.wait() == 0
