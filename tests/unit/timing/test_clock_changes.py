"""The agenda under a clock that jumps and a zone that changes, with and without a restart."""

from datetime import UTC, datetime

import msgspec
import pytest

from support.project import instant
from tickd.model.task import Action, Task
from tickd.timing.agenda import Agenda, Mark
from tickd.timing.clock import ClockLog
from tickd.timing.cron import Cron


class Host:
    """Drives an agenda as the scheduler does. Times are in UTC."""

    def __init__(self, start, restarts=False, zone="UTC", **keys):
        self.task = Task("t", Action("shell", ("true",)), **keys)
        self.restarts, self.zone, self.now = restarts, zone, instant(start + "Z")
        self.marks, self.taken, self.agenda = {}, [], Agenda("host")
        self.restart()

    @property
    def ran(self):
        slots = (due.first for due in self.taken if not due.missed)
        return [datetime.fromtimestamp(slot, UTC).strftime("%Y-%m-%d %H:%M") for slot in slots]

    @property
    def missed(self):
        return sum(due.missed for due in self.taken)

    def restart(self):
        log = msgspec.json.decode(msgspec.json.encode(self.agenda.clock), type=ClockLog)
        self.agenda = Agenda("host", clock=log, was_missed=self._was_missed)
        return self._plan()

    def runs_until(self, end):
        end = instant(end + "Z")
        while self.now < end:
            self.now = min(self.agenda.next_start, self.now + 3600, end)
            assert not self.agenda.follow_clock(self.now)
            self._take()
        return self

    def is_set_to(self, time):
        before, self.now = self.now, instant(time + "Z")
        if self.restarts:
            return self.restart()
        return self._plan() if self.agenda.follow_clock(self.now, self.now - before) else self

    def moves_to(self, zone):
        self.zone = zone
        return self.restart() if self.restarts else self._plan()

    def _plan(self):
        self.marks |= self.agenda.plan([self.task], self.zone, self.marks, self.now, self.now, True)
        return self._take()

    def _take(self):
        for due in self.agenda.take_due(self.now):
            if due.last > self.marks["t"].until:
                self.marks["t"] = Mark(due.last, due.signature)
                self.taken.append(due)
        return self

    def _was_missed(self, task, slot):
        return any(due.missed and due.last == slot for due in self.taken[-1:])


both_ways = pytest.mark.parametrize("restarts", [False, True], ids=["running", "restarted"])


@both_ways
@pytest.mark.parametrize("detour", [["1970-01-02"], ["1970-01-02", "1970-01-01"], ["2026-01-01"]])
@pytest.mark.parametrize("keys", [{"cron": "0 3 * * *"}, {"cron": "0 */3 * * *"}, {"every": 10800}])
def test_a_clock_that_was_in_the_past_repeats_nothing(restarts, detour, keys):
    host = Host("2027-03-10 02:59", restarts, catch_up=0, **keys).runs_until("2027-03-10 03:10")
    for day in detour:
        host.is_set_to(f"{day} 00:10").runs_until(f"{day} 00:20")
    host.is_set_to("2027-03-10 04:00")
    assert (host.ran, host.missed) == (["2027-03-10 03:00"], 0)
    assert host.runs_until("2027-03-11 03:00").ran[-1] == "2027-03-11 03:00"


@both_ways
def test_a_clock_that_was_wrong_both_ways_repeats_nothing(restarts):
    host = Host("2027-03-10 02:59", restarts, cron="0 3 * * *", catch_up=0)
    host.runs_until("2027-03-10 03:10").is_set_to("1970-01-02 00:00").is_set_to("2099-01-01 00:00")
    host.is_set_to("2027-03-10 04:00")
    assert host.ran == ["2027-03-10 03:00", "2098-12-31 03:00"]


@both_ways
@pytest.mark.parametrize("wrong", ["2099-01-01 12:00", "1970-01-01 12:00"])
def test_a_slot_that_went_by_under_a_wrong_clock_is_not_lost(restarts, wrong):
    host = Host("2027-03-10 02:50", restarts, cron="0 3 * * *").is_set_to(wrong)
    host.is_set_to("2027-03-10 03:04").runs_until("2027-03-11 03:00")
    assert host.ran == ["2027-03-10 03:00", "2027-03-11 03:00"]


@both_ways
def test_a_slot_that_a_wrong_clock_only_missed_runs_when_its_time_comes(restarts):
    host = Host("2027-03-10 02:00", restarts, cron="0 3 * * *").is_set_to("2027-03-10 08:00")
    assert (host.ran, host.missed) == ([], 1)
    host.is_set_to("2027-03-10 02:10").runs_until("2027-03-10 09:00")
    assert host.ran == ["2027-03-10 03:00"]


@pytest.mark.parametrize(
    ("cron", "to", "ran"),
    [
        ("0,30 3 * * *", "05:49", ["03:00", "03:30"]),
        ("0,30 3 * * *", "05:51", []),
        ("*/30 * * * *", "04:02", ["04:00"]),
    ],
)
def test_a_step_forward_of_under_three_hours_runs_the_fixed_times_it_skipped(cron, to, ran):
    host = Host("2027-03-10 02:50", cron=cron).is_set_to(f"2027-03-10 {to}")
    assert host.ran == [f"2027-03-10 {time}" for time in ran]


@both_ways
@pytest.mark.parametrize(
    ("cron", "to", "repeated"),
    [
        ("* * * * *", "10 11:59:57", False),
        ("* * * * *", "10 11:00", True),
        ("0 * * * *", "10 11:10", False),
        ("0 12 * * *", "10 11:00", False),
        ("0 9,12 * * *", "10 04:00", False),
        ("0 12 10 * *", "02 00:00", False),
        ("0 12 * * *", "02 00:00", True),
    ],
)
def test_a_slot_comes_again_only_if_the_task_would_else_stand_still(restarts, cron, to, repeated):
    host = Host("2027-03-10 11:59:59", restarts, cron=cron).runs_until("2027-03-10 12:00")
    host.is_set_to(f"2027-03-{to}").restart().runs_until("2027-03-10 12:00")
    assert host.ran.count("2027-03-10 12:00") == 1 + repeated


@both_ways
def test_a_task_that_was_new_under_a_fast_clock_waits_for_nothing(restarts):
    host = Host("2027-03-10 12:00", restarts, cron="0 11 * * *").is_set_to("2027-03-10 10:00")
    assert host.runs_until("2027-03-10 12:00").ran == ["2027-03-10 11:00"]


def test_a_century_is_counted_without_visiting_its_days(monkeypatch):
    searches, search = [], Cron.after
    monkeypatch.setattr(Cron, "after", lambda *given: searches.append(1) or search(*given))
    host = Host("1970-01-01 12:00", zone="Europe/Berlin", cron="30 2 * * *")
    host.is_set_to("2070-01-01 12:00")
    assert host.missed == 36525
    assert len(searches) < 20


@both_ways
@pytest.mark.parametrize(
    ("at", "zone", "ran"),
    [
        ("10 23:00", "Asia/Tokyo", ["10 09:00", "11 00:00", "12 00:00"]),
        ("11 05:00", "Asia/Tokyo", ["10 09:00", "11 05:00", "12 00:00"]),
        ("10 10:00", "America/New_York", ["10 09:00", "11 14:00"]),
        ("10 08:00", "America/New_York", ["10 14:00", "11 14:00"]),
    ],
)
def test_a_fixed_time_runs_once_on_each_date_when_the_zone_changes(restarts, at, zone, ran):
    host = Host("2027-01-10 07:00", restarts, cron="0 9 * * *").runs_until(f"2027-01-{at}")
    host.moves_to(zone).restart().runs_until("2027-01-12 01:00")
    assert (host.ran, host.missed) == ([f"2027-01-{time}" for time in ran], 0)


def test_after_a_change_of_zone_a_late_slot_is_an_ordinary_one():
    host = Host("2027-01-10 08:00", restarts=True, cron="0 9 * * *").runs_until("2027-01-10 10:00")
    assert host.moves_to("Asia/Tokyo").is_set_to("2027-01-11 00:02").ran[1:] == ["2027-01-11 00:00"]


@both_ways
def test_a_wildcard_follows_the_new_zone(restarts):
    host = Host("2027-01-10 09:50", restarts, cron="0 * * * *").runs_until("2027-01-10 10:40")
    host.moves_to("Asia/Kolkata").runs_until("2027-01-10 11:40")
    assert (host.ran, host.missed) == (["2027-01-10 10:00", "2027-01-10 11:30"], 0)


@pytest.mark.parametrize("zone", ["Etc/UTC", "UTC", "local (UTC0)"])
def test_a_mark_of_the_last_release_holds_under_another_name_for_its_zone(zone):
    host = Host("2027-01-12 10:00", zone=zone, cron="0 9 * * *", catch_up=0)
    host.marks = {"t": Mark(instant("2027-01-10 09:00Z"), "0 9 * * *||UTC||")}
    assert (host.restart().ran, host.missed) == (["2027-01-12 09:00"], 1)
