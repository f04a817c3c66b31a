"""The ports in docs/from-celery.md. What each must do is what Celery 5.5 does on Redis."""

import re
from datetime import UTC, datetime
from itertools import islice
from types import SimpleNamespace

import pytest

from support.project import REPOSITORY
from tickd.timing.cron import Cron

PAGE = (REPOSITORY / "docs" / "from-celery.md").read_text()

APP = """
@job(keep_result=True)
def step(word: str) -> str:
    note("ran", word, current_job().previous)
    if word in os.environ["FAILING"].split():
        raise ValueError(word)
    return word

a, b, body, handler = map(step.bind, ["a", "b", "body", "handler"])
calls = [step.bind("m1"), step.bind("m2")]
"""
RESULTS = "['m1', 'm2']"
CHORD_WITH_HANDLER = "chord(calls, body.on_error(handler))"


def port_of(celery):
    (port,) = re.findall(rf"^\| `{re.escape(celery)}` \| `([^`]+)`", PAGE, re.M)
    return port


@pytest.mark.parametrize(
    ("celery", "failing", "ran"),
    [
        ("group(calls)", "m1", ["m1 None", "m2 None"]),
        ("chord(calls, body)", "", ["m1 None", "m2 None", f"body {RESULTS}"]),
        (
            "chain(a, chord(calls, body), b)",
            "",
            ["a None", "m1 a", "m2 a", f"body {RESULTS}", "b body"],
        ),
        ("chain(a, chord(calls, body), b)", "m1", ["a None", "m1 a", "m2 a"]),
        ("chain(a, chord(calls, body), b)", "body", ["a None", "m1 a", "m2 a", f"body {RESULTS}"]),
        (CHORD_WITH_HANDLER, "m1 m2", ["m1 None", "m2 None", "handler None"]),
        (CHORD_WITH_HANDLER, "body", ["m1 None", "m2 None", f"body {RESULTS}", "handler None"]),
        ("chain(a, b).on_error(handler)", "a", ["a None", "handler None"]),
        ("a.on_error(handler)", "a", ["a None", "handler None"]),
    ],
)
def test_a_port_runs_what_celery_runs(project, celery, failing, ran):
    project.env["FAILING"] = failing
    project.app(APP)
    project.dispatch(f"{port_of(celery)}.dispatch()")
    project.tickd("work", "--stop-when-empty")
    assert project.lines("ran") == ran


def times_of(port):
    """From 2030 on, in UTC. A filter is asked with the clock at the slot."""
    expression, condition = re.fullmatch(r'\.cron\("(.*)"\)(?:\.when\((.*)\))?', port).groups()
    cron, slot = Cron(expression), datetime(2030, 1, 1, tzinfo=UTC)
    names = {"datetime": SimpleNamespace(now=lambda zone: slot.astimezone(zone)), "UTC": UTC}
    while True:
        slot = datetime.fromtimestamp(cron.after(slot.timestamp(), UTC), UTC)
        if not condition or eval(condition, names)():
            yield f"{slot:%y-%m-%d %H:%M}"


@pytest.mark.parametrize(
    ("fields", "time", "days"),
    [
        (
            'minute=30, hour=7, day_of_week="mon-fri"',
            "07:30",
            "30-01-01 30-01-02 30-01-03 30-01-04 30-01-07",
        ),
        (
            'minute=0, hour=0, day_of_month="*/10", month_of_year="*/3"',
            "00:00",
            "30-01-11 30-01-21 30-01-31 30-04-01 30-04-11",
        ),
        (
            'minute=0, hour=9, day_of_month="1-7", day_of_week="mon"',
            "09:00",
            "30-01-07 30-02-04 30-03-04 30-04-01 30-05-06",
        ),
        (
            'minute=0, hour=9, day_of_month=13, day_of_week="fri"',
            "09:00",
            "30-09-13 30-12-13 31-06-13 32-02-13 32-08-13",
        ),
    ],
)
def test_a_ported_crontab_has_the_times_that_it_has_in_celery(fields, time, days):
    times = times_of(port_of(f"crontab({fields})"))
    assert list(islice(times, 5)) == [f"{day} {time}" for day in days.split()]
