"""An argument or a result comes back equal, or is refused."""

import json
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta, timezone
from decimal import Decimal
from enum import IntEnum, StrEnum
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickd import BadArguments, job, testing
from tickd.app.arguments import Codec
from tickd.model.json_values import too_deep

BERLIN = ZoneInfo("Europe/Berlin")
NINE = time(9, tzinfo=BERLIN)
REPEATED = datetime(2030, 10, 27, 2, 30, fold=1, tzinfo=BERLIN)
Size = IntEnum("Size", "SMALL")
Word = StrEnum("Word", "yes")


@dataclass
class Shop:
    opens: time | None = None
    tags: set = field(default_factory=set)


@dataclass(eq=False)
class Point:
    x: int


@dataclass(eq=False)
class Nothing: ...


class Html(str):
    def __str__(self):
        return self


def round_trip(annotation, value):
    codec = Codec("it", annotation)
    return codec.decode(codec.encode(value))


def nested(levels):
    value = 1
    for level in range(levels):
        value = [value] if level % 2 else {"k": value}
    return value


@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        (set, {UUID(int=1)}),
        (frozenset, frozenset({Decimal(1)})),
        (set, {float("inf")}),
        (set[float], {2**53 + 1}),
        (list[set], [{b"x"}]),
        (Shop, Shop(tags={UUID(int=1)})),
        (time, NINE),
        (list[time], [time(8), NINE]),
        (set[time], {NINE}),
        (dict[time, int], {NINE: 1}),
        (dict[str, Shop], {"a": Shop(NINE)}),
        (datetime, datetime(2030, 1, 1, tzinfo=timezone(timedelta(seconds=90)))),
        (float, True),
        (int, 1.0),
    ],
)
def test_a_value_that_would_change_is_refused(annotation, value):
    with pytest.raises(BadArguments):
        round_trip(annotation, value)


@pytest.mark.parametrize(
    ("annotation", "value", "back"),
    [
        (Any, [1, 1.0, True, "09:00:00"], [1, 1.0, True, "09:00:00"]),
        (set[UUID], {UUID(int=1)}, {UUID(int=1)}),
        (list[time], [time(8), time(9, tzinfo=UTC)], [time(8), time(9, tzinfo=UTC)]),
        (datetime, REPEATED, datetime.fromisoformat("2030-10-27T02:30+01:00")),
        (set[datetime], {REPEATED}, {datetime.fromisoformat("2030-10-27T02:30+01:00")}),
        (Decimal, Decimal("NaN"), Decimal("NaN")),
        (set[Point], {Point(1)}, {Point(1)}),
        (Nothing, Nothing(), Nothing()),
        (float, 2, 2.0),
        (Any, [Size.SMALL, Word.yes], [1, "yes"]),
        (str, Html("<p>"), "<p>"),
        (Any, {"body": [Html("<p>")]}, {"body": ["<p>"]}),
    ],
)
def test_a_value_that_keeps_its_meaning_is_accepted(annotation, value, back):
    assert repr(round_trip(annotation, value)) == repr(back)


@job(unique=True, keep_result=True)
def wrap(value, levels=0):
    return [value] if levels else value


def test_arguments_and_results_may_be_nested_100_deep():
    with testing.inline():
        assert wrap.dispatch(nested(100)).result() == nested(100)
        with pytest.raises(BadArguments, match=r"the result is nested .* 100 levels"):
            wrap.dispatch(nested(100), 1)


@pytest.mark.parametrize("levels", [101, 900, 100_000])
def test_a_deeper_argument_is_refused_with_the_limit(levels):
    with testing.record(), pytest.raises(BadArguments, match=r'"value" is nested .* 100 levels'):
        wrap.dispatch(nested(levels))


def depth_of(value):
    if isinstance(value, str):
        return 0
    return 1 + max(map(depth_of, value.values() if isinstance(value, dict) else value), default=0)


TEXTS = st.text('[]{}"\\', max_size=4)


@given(st.recursive(TEXTS, lambda v: st.lists(v) | st.dictionaries(TEXTS, v), max_leaves=8))
def test_brackets_in_strings_are_not_levels(value):
    data, depth = json.dumps([value]).encode(), depth_of([value])
    assert too_deep(data, depth - 1) and not too_deep(data, depth)
