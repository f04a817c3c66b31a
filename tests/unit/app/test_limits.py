"""Bad options, headers and progress are refused where they are written."""

from datetime import datetime

import pytest

import tickd
from tickd import BadArguments, ConfigError, JobDispatching, exponential, job, testing
from tickd.app.listeners import listeners


@job
def report(done: object = 1, note: str = ""):
    tickd.current_job().progress(done, note=note)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"retry_on": "ConnectionError"}, "retry_on: must be exception classes"),
        ({"retry_on": (ValueError(),)}, "retry_on: must be exception classes"),
        ({"backoff": exponential}, "backoff: call it"),
        ({"expires": "soon"}, 'expires: "soon" is not a duration'),
        ({"expires": datetime(2030, 1, 1)}, "expires: a datetime needs a time zone"),
        ({"headers": {1: "a"}}, "headers: must be a dict whose keys are strings"),
        ({"headers": {"at": datetime.max}}, 'headers: "at" is a datetime'),
        ({"headers": {"a": "x" * 17000}}, "limit of 16KB"),
    ],
)
def test_a_bad_option(options, fault):
    with pytest.raises(ConfigError, match=fault):
        report.options(**options)


@pytest.mark.parametrize("pauses", [(0,), ("2h", "1h"), ("fast",)])
def test_a_bad_exponential(pauses):
    with pytest.raises(ConfigError, match="exponential"):
        exponential(*pauses)


def test_a_listeners_bad_header_stores_nothing(monkeypatch):
    monkeypatch.setitem(listeners, JobDispatching, [lambda e: e.headers.update(a=e.args[0])])
    with testing.record() as dispatched, pytest.raises(BadArguments, match="report: headers"):
        report.dispatch_many([("small",), ("x" * 17000,)])
    assert dispatched == []


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [((1, "x" * 1001), "limit of 1,000 characters"), (("three",), "done must be a finite number")],
)
def test_bad_progress(arguments, fault):
    with testing.inline(), pytest.raises(BadArguments, match=fault):
        report.dispatch(*arguments)


def test_an_around_must_yield_and_a_dispatch_listener_cannot_await():
    async def awaits(_): ...

    for register in (tickd.around, tickd.on(JobDispatching)):
        with pytest.raises(TypeError):
            register(awaits)
