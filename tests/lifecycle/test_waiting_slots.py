"""A slot that is late or waits starts if it still may, and never outside its window."""

import signal

import pytest

from support.clock import Clock
from support.project import HOLD
from support.waiting import alive, until

AT_THREE = 'timezone = "UTC"\n[defaults]\ncron = "0 3 * * *"\n'
TWO = f"""
[tasks.first]
command = "{HOLD}"
[tasks.second]
command = "echo $TICKD_DUE >> ran"
"""
WAITS = {
    "foreground": AT_THREE + "background = false\n",
    "lock": AT_THREE + 'lock = "both"\n',
    "max_running": "max_running = 1\n" + AT_THREE,
    "one_server": AT_THREE + 'lock = "both"\none_server = true\n',
}
SLOT = "2027-03-10T03:00:00+00:00"


@pytest.fixture
def clock(project):
    clock = Clock(project)
    clock.set("2027-03-10 02:00")
    return clock


def with_second_waiting(project, clock):
    supervisor = project.start()
    clock.set("2027-03-10 03:00", supervisor)
    supervisor.wait_for("task.started", task="first")
    project.tickd("status")  # It answers in a later turn, so the journal has both runs.
    return supervisor


def stop(project, supervisor):
    supervisor.send(signal.SIGTERM)
    supervisor.wait_for("task.postponed", task="second")
    project.open_gate()
    assert supervisor.wait() == 0


@pytest.mark.parametrize("crash", [False, True], ids=["stop", "crash"])
@pytest.mark.parametrize("wait", WAITS)
def test_the_next_supervisor_starts_a_slot_that_was_waiting(project, clock, wait, crash):
    project.config("lease = 2\n" + WAITS[wait] + TWO)
    supervisor = with_second_waiting(project, clock)
    if crash:
        supervisor.kill()
    else:
        stop(project, supervisor)
    supervisor = project.start()
    project.open_gate()
    supervisor.wait_for("task.finished", task="second")
    supervisor.stop()
    assert project.lines("ran") == [SLOT]
    assert [record["status"] for record in project.history("second")] == ["ok"]


@pytest.mark.parametrize(
    ("keys", "back", "ran"),
    [
        ("", "10 03:20", []),
        ('catch_up = 0\nbetween = "03:00-04:00"', "10 05:00", []),
        ("catch_up = 0", "11 05:00", [SLOT.replace("10T", "11T")]),
    ],
)
def test_a_slot_that_was_left_is_missed_if_it_is_too_late_by_then(project, clock, keys, back, ran):
    project.config(WAITS["lock"] + TWO + keys)
    stop(project, with_second_waiting(project, clock))
    clock.set(f"2027-03-{back}")
    project.start().wait_for("task.skipped", task="second", reason="missed", due=SLOT)
    assert project.wait_for_lines("ran", len(ran)) == ran


def test_a_follower_whose_leader_ends_during_a_stop_runs_after_it(project, clock):
    project.config(AT_THREE + TWO + 'follows = "first"')
    clock.set("2027-03-10 03:00", supervisor := project.start())
    supervisor.wait_for("task.started")
    supervisor.send(signal.SIGTERM)
    supervisor.wait_for("supervisor.stopping")
    project.open_gate()
    assert supervisor.wait() == 0
    project.start()
    assert project.wait_for_lines("ran") == [SLOT]


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_filter_that_was_cut_off_is_asked_again(project, clock, end):
    filtered = f"""
        schedule.exec("echo $TICKD_DUE >> ran").cron("0 3 * * *").when("echo $$ >> asked; {HOLD}")
    """
    project.app(filtered)
    supervisor = project.start()
    until(lambda: supervisor.events("app.loaded"))
    clock.set("2027-03-10 03:00", supervisor)
    (old,) = project.wait_for_lines("asked")
    project.tickd("status")
    getattr(supervisor, end)()
    project.start()
    until(lambda: not alive(old))
    project.open_gate()
    assert project.wait_for_lines("ran") == [SLOT]


def test_a_late_slot_does_not_start_outside_its_window(project, clock):
    project.config(AT_THREE + 'catch_up = 0\nunless_between = "08:00-18:00"' + TWO)
    project.start().stop()
    clock.set("2027-03-10 11:30")
    project.start().wait_for("task.skipped", 2, reason="missed", detail="its window had closed")


@pytest.mark.parametrize("wait", WAITS)
def test_a_slot_whose_turn_comes_outside_its_window_is_missed(project, clock, wait):
    project.config(WAITS[wait] + TWO + 'between = "03:00-04:00"')
    supervisor = with_second_waiting(project, clock)
    clock.set("2027-03-10 04:01")
    project.open_gate()
    supervisor.wait_for("task.skipped", task="second", reason="missed")
    assert not project.lines("ran")


def test_tries_end_with_the_window(project, clock):
    project.config(AT_THREE + '[tasks.t]\ncommand = "false"\ntries = 0\nbetween = "03:00-04:00"')
    clock.set("2027-03-10 03:00", supervisor := project.start())
    supervisor.wait_for("task.retrying", 2)
    clock.set("2027-03-10 04:01")
    assert "window" in supervisor.wait_for("task.finished", status="failed")["detail"]
