from datetime import UTC, time, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from dateutil import tz

from tickd.config.builder import Schedule, TaskBuilder
from tickd.config.definitions import definitions
from tickd.config.tasks import TASK_KEYS, TaskMaker
from tickd.timing.schedule import schedule_of


@pytest.fixture
def schedule():
    return Schedule()


def built(schedule):
    maker = TaskMaker({}, "UTC", True, [])
    tasks = [definition.task(maker) for definition in definitions(schedule)]
    assert [p for p in maker.problems if not (p.warning and "no frequency" in p.message)] == []
    return tasks


CHAINS = """
every_minute()                            * * * * *
every_two_minutes()                       */2 * * * *
every_three_minutes()                     */3 * * * *
every_four_minutes()                      */4 * * * *
every_five_minutes().weekends()           */5 * * * 6,0
every_ten_minutes()                       */10 * * * *
every_fifteen_minutes()                   */15 * * * *
every_thirty_minutes()                    */30 * * * *
hourly()                                  0 * * * *
hourly_at([15,45])                        15,45 * * * *
every_odd_hour(5)                         5 1-23/2 * * *
every_two_hours()                         0 */2 * * *
every_three_hours()                       0 */3 * * *
every_four_hours()                        0 */4 * * *
every_six_hours(30)                       30 */6 * * *
daily()                                   0 0 * * *
weekdays().daily_at("9:00")               0 9 * * 1-5
at("09:05").mondays()                     5 9 * * 1
twice_daily(3,15)                         0 3,15 * * *
twice_daily_at(3,15,5)                    5 3,15 * * *
weekly()                                  0 0 * * 0
weekly_on([1,3],"8:00")                   0 8 * * 1,3
monthly()                                 0 0 1 * *
monthly_on(4,"15:00")                     0 15 4 * *
twice_monthly(1,16,"13:00")               0 13 1,16 * *
days_of_month(1,10)                       0 0 1,10 * *
at("7:00").days_of_month([1,10])          0 7 1,10 * *
last_day_of_month("15:00")                0 15 L * *
quarterly()                               0 0 1 1-12/3 *
quarterly_on(4,"14:00")                   0 14 4 1-12/3 *
yearly()                                  0 0 1 1 *
yearly_on(6,1,"17:00")                    0 17 1 6 *
hourly().days(0,"wed")                    0 * * * 0,wed
at("9:30pm").days("mon,wed")              30 21 * * mon,wed
cron("@daily").sundays()                  0 0 * * 0
every_second().hourly()                   0 * * * *
"""


@pytest.mark.parametrize(
    ("chain", "cron"), [line.split(None, 1) for line in CHAINS.strip().split("\n")]
)
def test_each_helper_sets_its_own_fields(schedule, chain, cron):
    eval(f"schedule.exec('x').{chain}")
    assert [(task.cron, task.every) for task in built(schedule)] == [(cron, 0)]


def test_the_helpers_for_seconds(schedule):
    schedule.exec("x").every_second()
    for word in ("two", "five", "ten", "fifteen", "twenty", "thirty"):
        getattr(schedule.exec("x"), f"every_{word}_seconds")()
    assert [task.every for task in built(schedule)] == [1, 2, 5, 10, 15, 20, 30]


def test_day_helpers_limit_an_interval(schedule):
    schedule.exec("x").every_ten_seconds().saturdays()
    thursday = 0
    assert schedule_of(built(schedule)[0], "UTC").span(thursday, 7 * 86400) == (
        8640,
        3 * 86400 - 10,
    )


def test_there_is_a_method_for_every_task_key():
    assert {key for key in TASK_KEYS if not hasattr(TaskBuilder, key)} == {
        "command",
        "call",
        "job",
        "manage",
        "args",
    }


def test_arguments_are_quoted(schedule):
    schedule.exec("rsync -a", Path("my files"), "; rm -rf $HOME", 7)
    assert str(built(schedule)[0].action) == "rsync -a 'my files' '; rm -rf $HOME' 7"


def test_groups_nest_and_a_task_may_differ(schedule):
    with schedule.group(timezone="Asia/Tokyo").daily().after("outer") as outer:
        inner = schedule.group().without_overlapping("10m")
        with inner:
            schedule.exec("a").after("own").timezone("UTC")
    outer.exec("b").at("3:00")
    schedule.exec("c")
    a, b, c = built(schedule)
    assert (a.timezone, a.overlap_expires, list(map(str, a.hooks.after))) == (
        "UTC",
        600,
        ["outer", "own"],
    )
    assert (b.timezone, b.overlap, b.cron, len(b.hooks.after)) == (
        "Asia/Tokyo",
        "allow",
        "0 3 * * *",
        1,
    )
    assert (c.timezone, c.cron) == ("", "")


def test_without_overlapping_refuses_a_bare_number(schedule):
    with pytest.raises(ValueError, match='expires="10m"'):
        schedule.exec("x").without_overlapping(10)


def test_unnamed_tasks_get_readable_names_without_paths_or_secrets():
    def names(python, folder):
        schedule = Schedule()
        schedule.exec([python, f"{folder}/sync.py", "--token", "hunter2"])
        schedule.module("myapp.cli", "prune")
        schedule.call(built)
        schedule.call(lambda: print(folder))
        schedule.exec("./backup.sh").daily()
        schedule.exec("./backup.sh").weekly()
        return [task.name.removeprefix(f"{__name__}.") for task in built(schedule)]

    here = names("/a/bin/python3.11", "/srv/1")
    assert here == names("/b/bin/python", "/home/two words")
    assert here[:4] == ["python-sync.py", "myapp.cli-prune", "built", "lambda-print"]
    assert here[4].startswith("backup.sh-") and here[4] != here[5]


def test_a_wrong_value_names_the_line_of_its_task(schedule):
    schedule.exec("x").timeout("soon")
    maker = TaskMaker({}, "UTC", True, [])
    assert definitions(schedule)[0].task(maker) is None
    assert "test_builder.py:" in maker.problems[0].place and "timeout" in maker.problems[0].place


def test_lists_of_arguments_are_flattened_and_recipients_add_up(schedule):
    schedule.exec("ls", ["-l", "a b"], 7).mail_to("a@x").mail_to("b@x")
    schedule.module("cli", ("prune", "--force")).days_of_month(1).hourly()
    first, second = built(schedule)
    assert (str(first.action), first.hooks.mail_to) == ("ls -l 'a b' 7", ("a@x", "b@x"))
    assert (second.action.words, second.cron) == (("cli", "prune", "--force"), "0 * 1 * *")


TOKYO = ZoneInfo("Asia/Tokyo")


@pytest.mark.parametrize(
    ("zone", "utc"),
    [
        (TOKYO, "00:30"),
        (tz.gettz("Asia/Tokyo"), "00:30"),
        (timezone(timedelta(hours=9)), "00:30"),
        (timezone(timedelta(hours=-5)), "14:30"),
        (UTC, "09:30"),
        (tz.UTC, "09:30"),
    ],
)
def test_a_time_keeps_its_zone(schedule, zone, utc):
    schedule.exec("a").daily_at(time(9, 30, tzinfo=zone))
    schedule.exec("b").yearly_on(1, 1, time(9, 30, tzinfo=zone))
    schedule.exec("c").every_minute().between(time(9, 30, tzinfo=zone), time(10, tzinfo=zone))
    schedule.exec("d").at(time(9, 30)).timezone(zone)
    schedule.group(timezone="Europe/Paris").exec("e").at(time(9, 30, tzinfo=zone))
    schedule.group().at(time(9, 30, tzinfo=zone)).exec("f")
    schedule.exec("g").timezone(zone).at(time(9, 30, tzinfo=zone))
    new_year = 1798761600
    slots = {schedule_of(task, "Europe/Berlin").after(new_year) for task in built(schedule)}
    assert slots == {new_year + int(utc[:2]) * 3600 + 1800}


def test_a_time_that_is_replaced_takes_its_zone_with_it(schedule):
    with schedule.group().at(time(9, tzinfo=TOKYO)):
        schedule.exec("a").at("4:00")
        schedule.exec("b").cron("0 4 * * *")
        schedule.exec("c").every("1h").timezone("UTC")
    assert [task.timezone for task in built(schedule)] == ["", "", "UTC"]


@pytest.mark.parametrize(
    ("zone", "said"),
    [
        (TOKYO, "has the zones Asia/Tokyo (from at) and Europe/Berlin (from timezone)"),
        (timezone(timedelta(hours=5.5)), '"Asia/Kolkata"'),
    ],
)
def test_a_zone_that_cannot_be_kept_is_an_error(schedule, zone, said):
    schedule.exec("a").at(time(9, tzinfo=zone)).timezone("Europe/Berlin")
    maker = TaskMaker({}, "UTC", True, [])
    assert definitions(schedule)[0].task(maker) is None
    assert said in maker.problems[0].message


def test_lists_of_days_and_windows_as_people_write_them(schedule):
    schedule.exec("a").hourly().days("mon, wed - fri").between(22, 0)
    (task,) = built(schedule)
    assert (task.cron, str(task.between)) == ("0 * * * mon,wed-fri", "22:00-00:00")
