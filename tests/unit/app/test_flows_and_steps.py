"""Flows and steps as an app writes them, and under `tickd.testing`."""

import asyncio
import datetime
import itertools
from functools import reduce

import pytest

import tickd
from tickd import BadArguments, ConfigError, JobCancelled, batch, chain, current_job, job, testing
from tickd.app import calls
from tickd.app.listeners import listeners


@job(keep_result=True)
def add(number: int) -> int:
    if number < 0:
        raise ValueError(number)
    return number + (current_job().previous or 0)


@job
async def told(name: str) -> None: ...


@job
def takes(text: str) -> None: ...


@job(keep_result=True)
def stepping(which: str) -> str:
    return repr(STEPS[which](current_job().step))


def callbacks():
    return {name: told.bind(name) for name in ("then", "catch", "always")}


def arguments(dispatched):
    return [each.args[0] for each in dispatched]


def test_record_lists_every_call_and_runs_none():
    with testing.record() as dispatched:
        handle = chain(add.bind(1), batch([add.bind(2)], **callbacks())).dispatch()
        assert arguments(dispatched) == [1, 2, "then", "catch", "always"]
        assert (handle.status().state, handle.status().pending) == ("running", 2)
        with pytest.raises(tickd.TickdError, match="inline"):
            handle.result()
        assert handle.cancel()
        with pytest.raises(JobCancelled):
            tickd.find(handle.id).result()


@pytest.mark.parametrize("is_async", [False, True])
def test_inline_runs_a_flow_to_its_end(is_async):
    flow = chain(add.bind(1), batch([add.bind(2), chain(add.bind(3), add.bind(4))], **callbacks()))
    with testing.inline() as dispatched:
        handle = asyncio.run(flow.adispatch()) if is_async else flow.dispatch()
        assert handle.result() == asyncio.run(handle.aresult()) == [3, 8]
    assert arguments(dispatched) == [1, 2, 3, 4, "then", "always"]


def test_inline_lets_a_failure_through_after_the_callbacks():
    with testing.inline() as dispatched, pytest.raises(ValueError, match="-1"):
        batch([add.bind(-1), add.bind(2)], **callbacks()).dispatch()
    assert arguments(dispatched) == [-1, "catch", "always"]


def test_listeners_stamp_each_call_at_each_dispatch(monkeypatch):
    flow, tenants = chain(add.bind(1), add.bind(2)), itertools.count()
    stamp = lambda event: event.headers.update(n=next(tenants))  # noqa: E731
    monkeypatch.setitem(listeners, tickd.JobDispatching, [stamp])
    with testing.inline() as dispatched:
        assert flow.dispatch() != flow.dispatch()
    assert [each.headers["n"] for each in dispatched] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("write", "fault"),
    [
        (lambda: add.bind("1"), 'the argument "number" does not fit'),
        (lambda: chain(add.bind(1), add), "link 2 is a job, and not a call of it"),
        (lambda: chain([add.bind(1)]), "link 1 is a list"),
        (lambda: batch(add.bind(1)), "takes a list of calls"),
        (lambda: batch([], then=print), "then is builtin_function_or_method"),
        (lambda: batch(itertools.repeat(add.bind(1))), "more than the limit of 200,000"),
        (lambda: batch([batch([add.bind(1)] * 1000)] * 1000), "more than the limit of 200,000"),
        (lambda: batch([takes.bind("x" * 10**6)] * 200), "larger than the limit of 128MB"),
        (lambda: reduce(lambda f, _: chain(f), range(11), add.bind(1)), "limit of 10 levels"),
        (lambda: chain(add.bind(1), add.options(store="redis://h").bind(1)), "different stores"),
        (lambda: add.options(unique=True).bind(1), r"options\(unique=False\)"),
        (lambda: add.options(debounce=1).bind(1), r"options\(debounce=None\)"),
        (lambda: chain(add.options(store="a").bind(1)).options(store="b"), "another store"),
        (lambda: chain().options(delay=5), "give the rest to its jobs"),
        (lambda: chain(chain().options(after_commit=False)), "outermost flow only"),
    ],
)
def test_a_bad_flow_is_refused_where_it_is_written(write, fault):
    with pytest.raises((BadArguments, ConfigError), match=fault):
        write()


def test_a_flow_at_the_limits_is_taken():
    assert batch([add.bind(1)] * calls.MAX_SIZE)._size == calls.MAX_SIZE + 1
    with testing.inline():
        assert reduce(lambda f, _: chain(f), range(10), add.bind(1)).dispatch().result() == 1


def today() -> datetime.date:
    return datetime.date(2030, 1, 1)


def tried_twice(step):
    with pytest.raises(ZeroDivisionError):
        step("a", divmod, 1, 0)
    return step("a", divmod, 7, 2)


STEPS = {
    "typed": lambda step: step("a", today),
    "tried twice": tried_twice,
    "named twice": lambda step: [step("a", today), step("a", pytest.fail)],
    "untyped": lambda step: step("a", lambda: today()),
    "large": lambda step: step("a", str.zfill, "", 2**20),
    "unnamed": lambda step: step(today, today),
    "called": lambda step: step("a", today()),
    "async": lambda step: step("a", asyncio.sleep, 0),
}


@pytest.mark.parametrize(
    ("which", "result"), [("typed", "datetime.date(2030, 1, 1)"), ("tried twice", "[3, 1]")]
)
def test_a_step_returns_what_a_later_attempt_would_get(which, result):
    with testing.inline():
        assert stepping.dispatch(which).result() == result


@pytest.mark.parametrize(
    ("which", "fault"),
    [
        ("named twice", "has used that name already"),
        ("untyped", 'step "a" would not come back from JSON as the date'),
        ("large", "larger than the limit of 1MB"),
        ("unnamed", "the name of a step"),
        ("called", "takes the function itself"),
        ("async", "astep"),
    ],
)
def test_a_bad_step_is_refused(which, fault):
    with testing.inline(), pytest.raises(BadArguments, match=fault):
        stepping.dispatch(which)


@job(keep_result=True)
async def add_previous_to_batch() -> None:
    current = current_job()
    await current.batch.aadd([add.bind(await current.aprevious())])


def test_an_async_member_reads_the_previous_result_and_adds_to_its_batch():
    with testing.inline():
        handle = chain(add.bind(5), batch([add_previous_to_batch.bind()])).dispatch()
        assert handle.result() == [None, 5]
