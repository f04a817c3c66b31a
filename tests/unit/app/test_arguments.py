from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from enum import Enum
from functools import reduce
from typing import ClassVar
from uuid import UUID

import msgspec
import pytest

from tickd import BadArguments, ConfigError, JobError, TickdError, current_job, job, testing


@dataclass
class Line:
    price: Decimal
    at: datetime


@dataclass
class Bag:
    things: dict
    rate: float | None = None


Colour = Enum("Colour", "RED GREEN BLUE")


@job
def nested(bag: Bag): ...


@job(unique=True)
def single(counts: dict[int, int], colours: set[Colour]): ...


@job(queue="mail")
def typed(customer: int, lines: list[Line], *rest: UUID, note: "str | None" = None): ...


@job
def loose(value, hidden: "OnlyForMypy" = None, **more: float): ...  # noqa: F821


@job(keep_result=True)
async def halve(number: int) -> Decimal:
    if number < 0:
        current_job().fail("negative")
    return Decimal(number) / 2


def doubled(pair):
    """A small value whose JSON would take terabytes."""
    return reduce(lambda part, _: pair(part), range(40), "leaf")


def test_arguments_come_back_as_their_annotated_types():
    lines, key = [Line(Decimal("1.10"), datetime(2030, 1, 1, tzinfo=UTC))], UUID(int=7)
    with testing.record() as dispatched:
        typed.options(delay="1m").dispatch(7, lines, key, note="é")
        loose.dispatch({"a": (1, None)}, 5, ratio=2)
    assert dispatched == [
        testing.Dispatch(typed.name, (7, lines, key), {"note": "é"}, "mail", 60),
        testing.Dispatch(loose.name, ({"a": [1, None]}, 5), {"ratio": 2.0}, "default", 0),
    ]


@pytest.mark.parametrize(
    ("dispatch", "named"),
    [
        (lambda: typed.dispatch("7", []), '"customer" does not fit'),
        (lambda: typed.dispatch(True, []), '"customer" does not fit'),
        (lambda: typed.dispatch(7), "'lines'"),
        (lambda: typed.dispatch(7, [], colour=1), "'colour'"),
        (lambda: typed.dispatch(7, [], note=datetime.now()), '"note"'),
        (lambda: typed.dispatch(7, [], note="x" * (2**20 - 9)), '"note" makes the job larger'),
        (lambda: typed.dispatch(7, [], note="\udc80"), '"note" cannot be stored'),
        (lambda: typed.dispatch_many([(7, []), ("8", [])]), '"customer"'),
        (lambda: typed.dispatch_many([7]), "tuples"),
        (lambda: loose.dispatch(object()), '"value" cannot be stored'),
        (lambda: loose.dispatch(float("nan")), '"value" is nan'),
        (lambda: loose.dispatch(1, Decimal(1)), "name 'OnlyForMypy' is not defined"),
        (lambda: loose.dispatch({1: 2}), '"value"'),
        (lambda: loose.dispatch([{"at": datetime.now()}]), '"value"'),
        (lambda: loose.dispatch(b"bytes"), '"value"'),
        (lambda: nested.dispatch(Bag({"price": Decimal(1)})), '"bag" .* "things.price".* Decimal'),
        (lambda: nested.dispatch(Bag({1: 2})), '"things".* keys are strings'),
        (lambda: nested.dispatch(Bag({"a": [0, object()]})), r'"things.a\[1\]", which cannot'),
        (lambda: nested.dispatch(Bag({}, float("inf"))), '"rate".* cannot hold inf'),
        (lambda: loose.dispatch(["x" * 10**6] * 10**5), '"value" is larger than the limit of 1MB'),
        (lambda: loose.dispatch(doubled(lambda part: [part, part])), '"value" is larger'),
        (lambda: loose.dispatch(doubled(lambda part: {"a": part, "b": part})), "is larger"),
        (lambda: nested.dispatch(doubled(lambda part: Bag(part, part))), '"bag" is larger'),
        (lambda: typed.dispatch(7, [], *["x" * 10**6] * 10**5), "the arguments are larger"),
    ],
)
def test_an_argument_that_does_not_fit_is_named_and_nothing_is_stored(dispatch, named):
    with testing.record() as dispatched, pytest.raises(BadArguments, match=named):
        dispatch()
    assert dispatched == []


def test_a_job_is_still_a_plain_function():
    assert loose(1) is None
    assert loose.__name__ == "loose"


def test_a_wrong_option_is_refused_where_it_is_written():
    with pytest.raises(ConfigError, match='did you mean "tries"'):
        job(trys=3)(lambda: None)
    with pytest.raises(ConfigError, match="time zone"):
        loose.options(delay=datetime.now())
    with pytest.raises(ConfigError, match="backoff: has 1,000,000 entries, and the limit is"):
        loose.options(backoff=[1] * 10**6)
    with pytest.raises(ConfigError, match="headers: they are larger than the limit of 16KB"):
        loose.options(headers={"a": doubled(lambda part: [part, part])})
    with pytest.raises(ConfigError, match="already belongs"):
        job(name=loose.name)(lambda: None)


def test_inline_runs_the_job_at_once():
    with testing.inline():
        assert halve.dispatch(3).result() == Decimal("1.5")
        with pytest.raises(JobError, match="negative"):
            halve.dispatch(-1)
        with pytest.raises(TickdError, match="keep_result"):
            loose.dispatch(1).result()
    with pytest.raises(TickdError, match="only in a job"):
        current_job()


def test_equal_arguments_have_one_unique_key_whatever_their_order():
    def key(*args):
        return single._prepare([(args, {})])[0].unique

    assert key({1: 2, 3: 4}, set(Colour)) == key({3: 4, 1: 2}, {*list(Colour)[::-1]})
    assert key({1: 2}, set()) != key({2: 1}, set())


class Charge(msgspec.Struct, tag=True):
    invoice: int


class Refund(Charge): ...


@dataclass
class Money:
    cents: int
    ZERO: ClassVar["Money"]


Money.ZERO = Money(0)


@job(unique=True)
def book(entry: Charge | Refund, money: Money): ...


def test_a_unique_key_tells_classes_apart_and_leaves_class_variables_out():
    calls = [((entry, Money(1)), {}) for entry in (Charge(7), Charge(7), Refund(7))]
    first, second, third = (made.unique for made in book._prepare(calls))
    assert first == second != third
