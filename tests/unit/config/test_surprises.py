"""Schedules that do not mean what they seem to."""

import pytest

from tickd.config.builder import Schedule
from tickd.config.definitions import definitions
from tickd.config.surprises import zone_surprises


def surprises(chain, group=""):
    schedule = Schedule()
    eval(f"schedule.group(){group and '.' + group}.group().exec('x').{chain}")
    (definition,) = definitions(schedule)
    return [problem.message for problem in definition.surprises()]


@pytest.mark.parametrize(
    ("group", "chain", "lost"),
    [
        ("", 'every("3d").at("19:00")', 'every("3d")'),
        ("", 'at("19:00").every("3d")', 'at("19:00")'),
        ("", 'every("1h").every("2h")', 'every("1h")'),
        ("", 'every_second().cron("0 9 * * *")', "every_second()"),
        ("", 'cron("0 9 * * *").every(5)', 'cron("0 9 * * *")'),
        ("", 'weekdays().cron("0 9 * * *")', "weekdays()"),
        ("", "daily().mondays().fridays()", "mondays()"),
        ("", "mondays().weekly()", "mondays()"),
        ("", 'daily_at("9:00").daily_at("17:00")', 'daily_at("9:00")'),
        ("", 'at("9:00").daily()', 'at("9:00")'),
        ("", 'at("9:00").weekly_on(1)', 'at("9:00")'),
        ("", 'at("9:00").last_day_of_month()', 'at("9:00")'),
        ("", 'hourly().at("9:00")', "hourly()"),
        ("", 'every_two_hours().at("9:00")', "every_two_hours()"),
        ("", "every_two_hours().hourly_at(15)", "every_two_hours()"),
        ("", "hourly().every_five_minutes()", "hourly()"),
        ("", "daily().hourly()", "hourly()"),
        ("", "weekly().daily()", "daily()"),
        ("", "days_of_month(1).days_of_month(15)", "days_of_month(1)"),
        ("", "days_of_month(15).monthly()", "days_of_month(15)"),
        ("", "quarterly().yearly()", "quarterly()"),
        ("", 'between("9:00", "12:00").between("14:00", "17:00")', 'between("9:00", "12:00")'),
        ("", 'environments("a").environments("b")', 'environments("a")'),
        ("", 'follows("a").follows("b")', 'follows("a")'),
        ("", 'without_overlapping().overlap("wait")', "without_overlapping()"),
        ("", 'name("a").name("b")', 'name("a")'),
        ("", 'env(KEY="secret").env(KEY="other")', "env(…)"),
        ('every("3d")', 'at("19:00")', 'every("3d")'),
        ('daily_at("9:00")', "weekly()", 'daily_at("9:00")'),
        ("daily()", "every_five_minutes()", "every_five_minutes()"),
        ("weekly()", "daily()", "daily()"),
        ("mondays().fridays()", "daily()", "mondays()"),
    ],
)
def test_a_call_that_is_undone_is_named(group, chain, lost):
    (said,) = surprises(chain, group)
    assert f"undoes {lost}," in said or f": {lost} has no effect" in said


@pytest.mark.parametrize(
    ("group", "chain"),
    [
        ("", 'daily().at("9:00")'),
        ("", 'weekly().mondays().at("13:00")'),
        ("", 'weekly_on(1).daily_at("9:00")'),
        ("", 'monthly().days_of_month(15).at("9:00")'),
        ("", 'weekdays().hourly().between("8:00", "17:00")'),
        ("", "hourly().hourly_at(15)"),
        ("", "days_of_month(1).hourly()"),
        ("", "every_ten_seconds().weekdays()"),
        ("", 'cron("0 9 1 * mon")'),
        ("", 'cron("@daily").sundays()'),
        ("", 'daily().timeout("1m").timeout("1m").when("a").when("b")'),
        ('daily().timeout("1m")', 'at("4:00").timeout("2m")'),
        ('every("1h")', 'daily_at("4:00")'),
        ('every("1h")', 'daily().at("4:00")'),
        ('at("9:00")', 'weekly().at("10:00")'),
        ('at("9:00")', 'every("1h")'),
        ('at("9:00")', "mondays()"),
        ("hourly().weekdays()", "daily().sundays()"),
    ],
)
def test_calls_that_combine_or_replace_a_default_are_no_surprise(group, chain):
    assert surprises(chain, group) == []


def test_the_warning_says_what_the_schedule_is():
    assert 'the schedule is cron("0 19 * * *")' in surprises('every("3d").at("19:00")')[0]


@pytest.mark.parametrize(
    ("chain", "words"),
    [
        ("monthly().mondays()", "days of monthly() and also on those of mondays()"),
        ("mondays()", "mondays() alone runs it every minute"),
        ("monthly_on(31)", "monthly_on(31) skips the months"),
    ],
)
def test_days_that_are_not_what_they_seem(chain, words):
    (said,) = surprises(chain)
    assert words in said


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ('cron = "*/90 * * * *"', 1),
        ('cron = "*/45 * * * *"', 1),
        ('cron = "*/30 */12 * * *"', 0),
        ('cron = "0 9 1-7 * mon"', 1),
        ('cron = "0 9 1,15 * mon"', 0),
        ('every = "6M"', 1),
        ('every = "1m"\nbetween = "9-5"', 1),
        ('every = "1d"\ntimezone = "Asia/Tokyo"', 1),
        ('every = "1d"\ntimezone = "Etc/UTC"', 0),
        ('every = "1h"\nmemory = 2', 0),
    ],
)
def test_surprises_in_the_file(load, keys, count):
    problems = load(f'[tasks.t]\ncommand = "x"\n{keys}').problems
    assert sum(problem.surprise for problem in problems) == count


@pytest.mark.parametrize(
    ("top", "keys", "djangos", "count"),
    [
        ("", 'cron = "30 9 * * *"', "Asia/Tokyo", 1),
        ("", 'cron = "30 9 * * *"', "Europe/London", 1),
        ("", 'every = "1m"\nbetween = "9am-5pm"', "Asia/Tokyo", 1),
        ("", 'cron = "30 9 * * *"', "Etc/UTC", 0),
        ("", 'cron = "*/5 * * * *"', "Asia/Tokyo", 0),
        ("", 'cron = "30 9 * * *"\ntimezone = "UTC"', "Asia/Tokyo", 0),
        ('timezone = "UTC"', 'cron = "30 9 * * *"', "Asia/Tokyo", 0),
    ],
)
def test_djangos_zone_is_named_if_it_would_give_other_times(load, top, keys, djangos, count):
    config = load(f'{top}\n[tasks.t]\ncommand = "x"\n{keys}').on_host_in("UTC")
    assert len(list(zone_surprises(config, djangos))) == count
