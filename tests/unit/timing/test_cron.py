from datetime import datetime
from itertools import islice

import pytest

from tickd.model.task import Action, Task, Window
from tickd.model.units import iso
from tickd.timing.cron import cron_warnings, parse_cron
from tickd.timing.schedule import Schedule
from tickd.timing.words import in_words


def slots(expression, after, zone="UTC", count=1, **windows):
    schedule = Schedule(parse_cron(expression), 0, zone, **windows)
    start = datetime.fromisoformat(after)
    start = start.replace(tzinfo=start.tzinfo or schedule.zone)
    return [iso(slot, schedule.zone) for slot in islice(schedule.slots(start.timestamp()), count)]


@pytest.mark.parametrize(
    ("expression", "days"),
    [
        ("0 0 L * *", "01-31 02-28 03-31"),
        ("0 0 LW * *", "01-29 02-26 03-31"),
        ("0 0 1W * *", "02-01 03-01 04-01 05-03"),
        ("0 0 31W * *", "01-29 03-31 05-31 07-30"),
        ("0 0 * * 5L", "01-29 02-26"),
        ("0 0 * * friL", "01-29 02-26"),
        ("0 0 * * 1#2", "01-11 02-08"),
        ("0 0 * * 7,1#1", "01-03 01-04 01-10"),
        ("0 0 * * 0-7", "01-02 01-03 01-04"),
        ("0 0 * * SAT-mon", "01-02 01-03 01-04 01-09"),
        ("0 0 * * 5-7/2", "01-03 01-08 01-10"),
        ("0 0 13 * 5", "01-08 01-13 01-15"),
        ("0 0 */2 * 5", "01-15 01-29 02-05"),
        ("0 0 31 2 1", "02-01 02-08"),
        ("0 0 ? March *", "03-01 03-02"),
        ("@MONTHLY", "02-01 03-01"),
    ],
)
def test_the_days_of_2027(expression, days):
    found = slots(expression, "2027-01-01", count=len(days.split()))
    assert [slot[5:10] for slot in found] == days.split()


@pytest.mark.parametrize(
    ("expression", "zone", "after", "expected"),
    [
        (
            "0 2 * * *",
            "America/New_York",
            "2027-03-14",
            "03-14T03:00:00-04:00 03-15T02:00:00-04:00",
        ),
        (
            "0 1 * * *",
            "America/New_York",
            "2027-11-07",
            "11-07T01:00:00-04:00 11-08T01:00:00-05:00",
        ),
        ("30 1 * * *", "America/New_York", "2027-11-07T01:10-05:00", "11-08T01:30:00-05:00"),
        (
            "0,30 2,3 * * *",
            "Europe/Berlin",
            "2027-03-28",
            "03-28T03:00:00+02:00 03-28T03:30:00+02:00",
        ),
        ("*/5 * * * *", "Europe/Zurich", "2023-10-29T02:55+02:00", "10-29T02:00:00+01:00"),
        ("*/30 2 * * *", "Europe/Berlin", "2027-03-28", "03-29T02:00:00+02:00"),
        ("15 2 * * *", "Australia/Lord_Howe", "2027-10-03", "10-03T02:30:00+11:00"),
        ("0 5-5 * * *", "UTC", "2027-01-01", "01-01T05:00:00+00:00 01-02T05:00:00+00:00"),
        ("*/90 * * * *", "UTC", "2027-01-01", "01-01T01:00:00+00:00 01-01T02:00:00+00:00"),
    ],
)
def test_times(expression, zone, after, expected):
    found = slots(expression, after, zone, len(expected.split()))
    assert [slot[5:] for slot in found] == expected.split()


def test_a_window_across_midnight_includes_both_ends():
    night = slots("*/30 * * * *", "2027-01-01T04:01", count=12, between=Window(23 * 60, 4 * 60))
    assert [slot[11:16] for slot in night][::2] == [
        "23:00",
        "00:00",
        "01:00",
        "02:00",
        "03:00",
        "04:00",
    ]
    assert night[1][11:16] == "23:30" and night[-1].startswith("2027-01-02T23:00")


def test_the_next_slot_honours_a_window():
    assert slots("0 * * * *", "2027-01-01T04:15", between=Window(480, 1080))[0][11:16] == "08:00"


def test_hashed_values_are_stable_for_a_task_and_spread_between_tasks():
    assert parse_cron("H H(2-5) * * *", "a").text == parse_cron("h 2~5 * * *", "a").text
    crons = [parse_cron("H/15 H(2-5) H * H", f"task{number}") for number in range(100)]
    assert {cron.hours for cron in crons} == {(2,), (3,), (4,), (5,)}
    assert {len(cron.minutes) for cron in crons} == {4}
    assert max(int(cron.text.split()[2]) for cron in crons) <= 28
    assert parse_cron("@daily", "a").text == "0 0 * * *"


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("60 * * * *", 'minute "60" is out of range; allowed: 0-59'),
        ("* 1-24 * * *", 'hour "24" is out of range; allowed: 0-23'),
        ("* * 0 * *", 'day of month "0" is out of range; allowed: 1-31'),
        ("* * * jam *", 'month "jam" is not understood; allowed: 1-12 or JAN-DEC'),
        ("* * * * 8", 'day of week "8" is out of range; allowed: 0-7 or SUN-SAT'),
        ("* * * * 1#6", "1-5"),
        ("*/0 * * * *", "step of 0"),
        ("1,,2 * * * *", "minute"),
        ("R * * * *", "minute"),
        ("H(9-3) * * * *", "runs backwards"),
        ("* * * *", "needs five fields"),
        ("* * * * * *", "`every`"),
        ("0 9, 17 * * *", 'space after the comma, and a space starts a new field; write "0 9,17 *'),
        ("0 9 * * mon - fri", 'write "0 9 * * mon-fri"'),
        ("* /5 * * * *", "space before the slash"),
        ("0 9, 17 * *", "space after the comma"),
        ("@dayly", 'did you mean "@daily"'),
        ("@reboot", "at_start"),
    ],
)
def test_a_wrong_expression_names_its_field_and_range(expression, message):
    with pytest.raises(ValueError) as error:
        parse_cron(expression)
    assert message in str(error.value)


def test_a_step_beyond_its_field_is_doubted():
    assert [len(list(cron_warnings(f"*/{step} * * * *"))) for step in (15, 60, 90)] == [0, 0, 1]


def test_words_say_that_either_day_field_is_enough():
    words = in_words(Task("t", Action("shell", ("",)), cron="0 9 13 * 5"))
    assert words == "At 09:00, on day 13 of the month; also at 09:00, only on Friday"


@pytest.mark.parametrize(
    ("cron", "words"),
    [
        ("*/90 * * * *", "Every hour"),
        ("0 9 * * monday", "At 09:00, only on Monday"),
        ("*/15 * * * *", "Every 15 minutes"),
        ("*/45 * * * *", "At 0 and 45 minutes past the hour"),
        ("30/20 * * * *", "At 30 and 50 minutes past the hour"),
        ("5,*/45 * * * *", "At 0, 5, and 45 minutes past the hour"),
        ("*/7 * * * *", "Every 7 minutes, minutes 0 through 56 past the hour"),
        ("0 */7 * * *", "At 00:00, 07:00, 14:00 and 21:00"),
        ("0 0 */14 * *", "At 00:00, on day 1, 15, and 29 of the month"),
        ("0 0 */40 * *", "At 00:00, on day 1 of the month"),
        ("0 0 */2 * *", "At 00:00, every 2 days, between day 1 and 31 of the month"),
        ("0 0 */30 * 5", "At 00:00, on day 1 and 31 of the month, only on Friday"),
        ("0 0 1 */5 *", "At 00:00, on day 1 of the month, only in January, June, and November"),
        ("0 0 * * */3", "At 00:00, only on Sunday, Wednesday, and Saturday"),
        ("0 0 * * 0-7", "At 00:00, Sunday through Saturday"),
    ],
)
def test_words_say_what_an_expression_does(cron, words):
    assert in_words(Task("t", Action("shell", ("",)), cron=cron)) == words


def test_hashed_and_wrapping_fields_keep_the_times_of_the_last_release():
    assert parse_cron("H/15 H(2-5) H * H", "backup").text == "9,24,39,54 4 16 * 3"
    wrapping = parse_cron("50-10/7 22-3/2 * * *")
    assert (wrapping.minutes, wrapping.hours) == ((4, 50, 57), (0, 2, 22))
