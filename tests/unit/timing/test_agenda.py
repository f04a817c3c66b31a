from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tickd.model.task import Action, Task, Window
from tickd.timing.agenda import Agenda, jitter_of

NOON = datetime.fromisoformat("2027-06-01T12:00Z").timestamp()
HOUR = 3600


def task(name="t", **keys):
    return Task(name, Action("shell", ("true",)), **keys)


def planned(*tasks, now=NOON, marks=None, zone="UTC", **options):
    agenda = Agenda("host", **options)
    return agenda, agenda.plan(tasks, zone, marks or {}, now, now)


def tick_until(agenda, end):
    taken = []
    while (now := agenda.next_start) <= end:
        taken += agenda.take_due(now)
    return taken


def brief(dues):
    return [(due.first - NOON, due.last - NOON, due.missed) for due in dues]


@pytest.mark.parametrize(
    "zone", ["UTC", "America/New_York", "Europe/Berlin", "Australia/Lord_Howe", "America/Santiago"]
)
def test_in_a_year_each_fixed_time_runs_once_a_day(zone):
    start, end = (
        datetime(year, 1, 1, tzinfo=ZoneInfo(zone)).timestamp() - 1 for year in (2027, 2028)
    )
    tasks = [task(f"{h}:{m}", cron=f"{m} {h} * * *") for h in (0, 1, 2, 3, 23) for m in (0, 15, 45)]
    taken = tick_until(
        planned(*tasks, task("hourly", cron="0 * * * *"), now=start, zone=zone)[0], end
    )
    daily = [due for due in taken if due.task.name != "hourly"]
    days = Counter(
        (d.task.name, datetime.fromtimestamp(d.first, ZoneInfo(zone)).date()) for d in daily
    )
    assert (len(days), set(days.values())) == (365 * len(tasks), {1})
    assert len(taken) - len(daily) in (8759, 8760)  # Lord Howe's half-hour jump skips an o'clock.


def test_the_last_day_of_the_month_is_worked_out_each_month():
    start = datetime.fromisoformat("2027-01-10T00:00Z").timestamp()
    taken = tick_until(planned(task(cron="0 0 L * *"), now=start)[0], start + 85 * 24 * HOUR)
    assert [datetime.fromtimestamp(due.first, ZoneInfo("UTC")).day for due in taken] == [31, 28, 31]


def test_every_ten_seconds_for_three_minutes_is_18_runs():
    assert len(tick_until(planned(task(every=10), now=NOON + 3.3)[0], NOON + 183.3)) == 18


def test_a_fractional_interval_does_not_drift():
    taken = tick_until(planned(task(every=1.1))[0], NOON + 1100)
    assert [round(due.first * 1000) % 1100 for due in taken] == [0] * 1000


@pytest.mark.parametrize(
    ("catch_up", "expected"),
    [
        (300, [(HOUR, 2 * HOUR, 2), (3 * HOUR, 3 * HOUR, 0)]),
        (0, [(HOUR, 2 * HOUR, 2), (3 * HOUR, 3 * HOUR, 0)]),
        (60, [(HOUR, 3 * HOUR, 3)]),
    ],
)
def test_of_several_late_slots_only_the_latest_runs_if_in_time(catch_up, expected):
    agenda, _ = planned(task(cron="0 * * * *", catch_up=catch_up))
    assert brief(agenda.take_due(NOON + 3 * HOUR + 100)) == expected
    assert agenda.next_start == NOON + 4 * HOUR


def test_a_year_of_downtime_is_counted_exactly():
    agenda, _ = planned(task(every=1), task("minutely", cron="* * * * *"), zone="Europe/Berlin")
    missed = [due.missed for due in agenda.take_due(NOON + 365 * 24 * HOUR)]
    assert missed == [365 * 86400 - 1, 0, 365 * 1440 - 1, 0]


def test_slots_that_fell_due_during_a_restart_all_run():
    agenda, _ = planned(task(every=1))
    taken = agenda.take_due(NOON + 5.5, excused_since=NOON + 2.5)
    assert brief(taken) == [(1, 2, 2), (3, 3, 0), (4, 4, 0), (5, 5, 0)]


def test_a_task_goes_on_from_its_mark_unless_its_schedule_has_changed():
    _, marks = planned(task(every=10))
    same, moved = planned(task(every=10), now=NOON + 25, marks=marks)
    assert (same.next_start, moved) == (NOON + 10, {})
    assert planned(task(every=5), now=NOON + 26, marks=marks)[0].next_start == NOON + 30


def test_a_reload_keeps_a_slot_that_is_just_due():
    agenda, marks = planned(task(every=10))
    agenda.plan([task(every=10, timeout=5)], "UTC", marks, NOON + 10.1, NOON + 10.1)
    assert [(due.first, due.task.timeout) for due in agenda.take_due(NOON + 10.1)] == [
        (NOON + 10, 5)
    ]


def test_jitter_delays_the_start_and_not_the_slot():
    jittered = task(cron="0 * * * *", jitter=1800, catch_up=1)
    agenda, _ = planned(jittered)
    assert agenda.next_start == NOON + HOUR + jitter_of(jittered, "host")
    assert brief(agenda.take_due(agenda.next_start)) == [(HOUR, HOUR, 0)]
    offsets = {jitter_of(jittered, f"host{number}") for number in range(50)}
    assert len(offsets) == 50 and min(offsets) >= 0 and max(offsets) < 1800


def test_nothing_is_handed_out_past_the_horizon():
    agenda, _ = planned(task(every=20), horizon=NOON + 59)
    assert brief(tick_until(agenda, NOON + HOUR)) == [(20, 20, 0), (40, 40, 0)]


def test_an_edit_keeps_a_slot_that_waits_out_its_jitter():
    old, new = task(cron="0 13 * * *", jitter=HOUR), task(cron="0 13,20 * * *", jitter=HOUR)
    agenda, marks = planned(old)
    edited_at = NOON + HOUR + jitter_of(old, "host") / 2
    agenda.plan([new], "UTC", marks, edited_at, edited_at)
    assert brief(tick_until(agenda, NOON + 3 * HOUR)) == [(HOUR, HOUR, 0)]


def test_a_slot_is_not_late_while_another_host_could_still_be_waiting_out_its_jitter():
    jittered = task(cron="0 13 * * *", jitter=HOUR, catch_up=1)
    _, marks = planned(jittered)
    for late_by, missed in ((HOUR, 0), (HOUR + 2, 1)):
        agenda, _ = planned(jittered, now=NOON + HOUR + late_by, marks=marks)
        assert brief(agenda.take_due(NOON + HOUR + late_by)) == [(HOUR, HOUR, missed)]


def test_jitter_stays_inside_the_window():
    keys = {"cron": "0 13 * * *", "jitter": HOUR, "between": Window(9 * 60, 13 * 60 + 4)}
    delays = {planned(task(f"t{n}", **keys))[0].next_start - NOON - HOUR for n in range(50)}
    assert len(delays) == 50 and min(delays) >= 0 and max(delays) < 300
