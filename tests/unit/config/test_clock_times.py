from datetime import time

import pytest

from tickd.config.clock_times import time_of_day, window


@pytest.mark.parametrize(
    ("typed", "clock"),
    [
        ("9:00 PM", "21:00"),
        ("9:00\u202fPM", "21:00"),
        ("9am", "09:00"),
        ("9.30 p.m.", "21:30"),
        ("09.30", "09:30"),
        ("12am", "00:00"),
        ("12:30 AM", "00:30"),
        ("12pm", "12:00"),
        ("Noon", "12:00"),
        ("midnight", "00:00"),
        ("9:5", "09:05"),
        ("17:00:00", "17:00"),
        (9, "09:00"),
        (time(9, 30), "09:30"),
    ],
)
def test_a_time_of_day(typed, clock):
    assert "{:02}:{:02}".format(*divmod(time_of_day(typed), 60)) == clock


@pytest.mark.parametrize("typed", ["13pm", "0am", "9.5", 9.25, "9:60", "24:00", "9:00:30", ""])
def test_what_is_no_time_of_day_is_refused(typed):
    with pytest.raises(ValueError, match="not a time of day"):
        time_of_day(typed)


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        ("9am-5pm", "09:00-17:00"),
        ("9:00 AM \u2013 5:30 PM", "09:00-17:30"),
        ("10pm to 6am", "22:00-06:00"),
        ("9-5pm", "09:00-17:00"),
        ("10pm-6", "22:00-06:00"),
        ("06:00-11pm", "06:00-23:00"),
        ("noon\u2014midnight", "12:00-00:00"),
        ("8-22", "08:00-22:00"),
        ("18-24", "18:00-23:59"),
    ],
)
def test_a_window(typed, read):
    assert str(window(typed)) == read


@pytest.mark.parametrize("typed", ["1-5pm", "9am-5", "10-2am", "8-10 p.m."])
def test_a_window_that_leaves_a_pm_to_be_guessed_is_refused(typed):
    with pytest.raises(ValueError, match="am or pm at both ends"):
        window(typed)
