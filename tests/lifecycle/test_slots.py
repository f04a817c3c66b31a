"""Promise 1: every slot is accounted for."""

import signal
import time

from support.ledger import TICK, accounted, assert_each_second_once, slots_of
from support.project import HOLD, instant
from support.waiting import passes, until

MINUTELY = """
[tasks.minutely]
command = "echo $TICKD_DUE >> slots"
cron = "* * * * *"
"""


def test_slots_fall_on_the_clock_and_each_runs_once(project):
    project.config(TICK)
    supervisor = project.start()
    project.wait_for_lines("slots", 3)
    assert supervisor.stop() == 0
    slots = slots_of(project)
    assert all(slot % 1 == 0 for slot in slots)
    assert_each_second_once(accounted(project.history()))
    assert slots == sorted(instant(r["due"]) for r in project.history() if r["status"] == "ok")


def test_a_first_start_in_the_middle_of_a_minute_waits_for_the_next(project):
    project.config(MINUTELY + TICK.replace("slots", "ticks"))
    began = time.time()
    project.start()
    project.wait_for_lines("ticks", 2)
    assert all(slot > began for slot in slots_of(project))


def test_two_starts_within_a_minute_run_its_slot_once(project):
    project.config(MINUTELY)
    project.tickd("run", "--once")
    for _ in range(2):
        assert project.start().stop() == 0
        project.tickd("run", "--once")
    slots = slots_of(project)
    assert slots == sorted(set(slots))
    assert slots


def test_no_slot_runs_twice_or_goes_unrecorded_across_crashes(project):
    project.config(TICK)
    for _ in range(4):
        supervisor = project.start()
        supervisor.wait_for("task.started")
        supervisor.kill()
    supervisor = project.start()
    supervisor.wait_for("task.started")
    supervisor.stop()
    slots = slots_of(project)
    assert len(slots) == len(set(slots))
    assert_each_second_once(accounted(project.history()))
    assert {r["status"] for r in project.history()} <= {"ok", "lost", "skipped"}


def test_after_a_stop_of_several_slots_the_latest_runs_and_the_rest_are_missed(project):
    project.config(TICK)
    supervisor = project.start()
    supervisor.wait_for("task.finished")
    supervisor.send(signal.SIGSTOP)
    passes(4.2)
    supervisor.send(signal.SIGCONT)
    missed = supervisor.wait_for("task.skipped", reason="missed")
    supervisor.stop()
    assert missed["count"] >= 3
    assert instant(missed["due"]) + missed["count"] in slots_of(project)
    assert_each_second_once(accounted(project.history()))


def test_a_slot_later_than_catch_up_is_missed(project):
    project.config('[tasks.t]\ncommand = "true"\ncron = "* * * * *"\ncatch_up = "1ms"')
    project.tickd("run", "--once")
    assert [(r["status"], r["reason"]) for r in project.history()] == [("skipped", "missed")]


def test_a_second_resident_is_refused_with_the_first_ones_pid(project):
    project.config(TICK)
    first = project.start()
    assert f"pid {first.pid}" in project.tickd("run", code=1).stderr
    first.wait_for_more("task.finished")


def test_once_calls_that_overlap_share_slots_and_locks(project):
    project.config(f"""
        [tasks.held]
        command = "echo $TICKD_DUE >> slots; {HOLD}"
        cron = "* * * * *"
        overlap = "skip"
    """)
    calls = [project.start("run", "--once", ready=False) for _ in range(3)]
    until(lambda: sum(call.process.poll() == 0 for call in calls) == 2)
    project.wait_for_lines("slots")
    assert "overlap" in project.tickd("test", "held", code=1).stderr
    project.open_gate()
    assert [call.wait() for call in calls] == [0, 0, 0]
    assert len(project.lines("slots")) == 1


def test_at_start_fires_for_each_resident_but_once_per_boot_under_once(project):
    project.config('[tasks.t]\ncommand = "echo x >> ran"\nat_start = true')
    for _ in range(2):
        project.tickd("run", "--once")
    assert len(project.lines("ran")) == 1
    supervisor = project.start()
    supervisor.wait_for("task.finished", status="ok")
    assert len(project.lines("ran")) == 2


def test_equal_skips_in_a_row_are_one_record(project):
    project.config(f'[tasks.t]\ncommand = "{HOLD}"\nevery = 1\noverlap = "skip"')
    supervisor = project.start()
    supervisor.wait_for("task.skipped", 3, reason="overlap")
    skips = [r for r in project.history() if r["reason"] == "overlap"]
    assert max(r["count"] for r in skips) >= 2
    assert_each_second_once(accounted(project.history()))


def test_history_is_bounded(project):
    project.config('keep_history = 3\n[tasks.t]\ncommand = "echo $TICKD_RUN_ID"')
    project.start()
    ids = [project.json("trigger", "t", "--wait")["id"] for _ in range(5)]
    assert [record["id"] for record in project.history()] == ids[:1:-1]
    assert project.tickd("logs", "t").stdout.split() == ids[2:]


def test_a_crowd_that_is_journalled_ahead_never_starts_before_its_slot(project):
    command = "echo $TICKD_DUE $(date +%s.%N) >> starts"
    project.config("".join(f'[tasks.t{n}]\ncommand = "{command}"\nevery = 1\n' for n in range(60)))
    supervisor = project.start()
    project.wait_for_lines("starts", 120)
    assert supervisor.stop() == 0
    starts = [line.split() for line in project.lines("starts")]
    assert all(float(started) >= instant(due) for due, started in starts)
    assert len(starts) == len([r for r in project.history() if r["status"] == "ok"])
    assert len(starts) % 60 == 0
