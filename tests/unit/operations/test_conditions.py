import inspect
from dataclasses import dataclass

import msgspec
import pytest

from tickd.app.parameters import _parameters
from tickd.operations.conditions import checked_condition
from tickd.operations.selection import Selection


@dataclass
class Order:
    customer: int
    lines: list[str]


def bill(customer, order=None, *more, region="eu", clock=object()): ...  # noqa: B008


def swapped(order, customer): ...


def fetch(url, **options): ...


def stored(*args, **kwargs):
    return msgspec.json.encode({"v": 1, "job": "app.a", "args": args, "kwargs": kwargs})


def selecting(*functions, where=(), search=""):
    known = [_parameters(list(inspect.signature(each).parameters.values())) for each in functions]
    return Selection(
        search=search,
        where=tuple(map(checked_condition, where)),
        parameters=[{"app.a": parameters} for parameters in known],
    )


@pytest.mark.parametrize(
    ("text", "meant", "others"),
    [
        (
            "customer=42",
            [stored(42), stored(customer=42), stored("42"), stored(42.0)],
            [stored(420), stored(customer=4217), stored(7, 42), stored([42]), stored("42 ")],
        ),
        ("Customer=42", [stored(42)], [stored(customer=420)]),
        ('customer="42"', [stored("42")], [stored(42)]),
        ("customer=042", [stored("042")], [stored(42)]),
        ("customer=1.50", [stored(1.5), stored("1.50")], [stored("1.5")]),
        ("customer=9007199254740993", [stored(2**53 + 1)], [stored(2**53)]),
        ("customer=1", [stored(1)], [stored(True)]),
        ("customer=True", [stored(True)], [stored(1)]),
        ("customer=ann", [stored("ann")], [stored("Ann"), stored("anna")]),
        ('customer="Zoë \\"L\\" =x"', [stored('Zoë "L" =x')], [stored("Zoë")]),
        ("order=null", [stored(1), stored(1, None)], [stored(1, 0)]),
        ("region=eu", [stored(1), stored(1, region="eu")], [stored(1, region="eu-west")]),
        ("clock=0", [stored(1, clock=0)], [stored(1)]),
        ("more.1=5", [stored(1, 2, 3, 5)], [stored(1, 2, 5), stored(5)]),
        (
            "order.customer=42",
            [stored(7, Order(42, [])), stored(7, order={"customer": 42})],
            [stored(42, Order(420, [])), stored(42), stored(42, 42), stored(42, [42])],
        ),
        ("order.lines.0=tea", [stored(1, Order(1, ["tea"]))], [stored(1, Order(1, ["x", "tea"]))]),
    ],
)
def test_a_condition_is_exact_in_where_and_in_a_search(text, meant, others):
    for selection in (selecting(bill, where=[text]), selecting(bill, search=text)):
        assert [payload for payload in meant + others if selection.matches(payload)] == meant
        assert all(word.encode() in p.lower() for word in selection.store_words() for p in meant)
        assert not list(selection.warnings())


def test_all_conditions_and_words_must_hold():
    selection = selecting(bill, where=["customer=42", "region=us"], search="order=7 REFUSED")
    assert selection.matches(stored(42, 7, region="us"), "E: refused")
    assert not selection.matches(stored(42, 7), "E: refused")
    assert not selection.matches(stored(42, 70, region="us"), "E: refused")
    assert not selection.matches(stored(42, 7, region="us"), "E: lost")


def test_without_such_a_parameter_it_is_a_word_in_a_search_and_no_match_in_where():
    payload = stored("https://example.com/?customer=42")
    assert not selecting(fetch, where=["customer=42"]).matches(payload)
    search = selecting(fetch, search="customer=42")
    assert not search.matches(stored("a", customer=420)) and not list(search.warnings())
    assert search.matches(payload) and "only as text" in next(search.warnings())


@pytest.mark.parametrize("functions", [(), (fetch,), (bill, swapped)])
def test_arguments_that_cannot_be_named_never_match_and_that_is_said(functions):
    for selection in (
        selecting(*functions, where=["customer=42"]),
        selecting(*functions, search="customer=42"),
    ):
        assert selection.matches(stored(customer=42, order=1))
        assert not selection.matches(stored(42, "customer=42"))
        assert "jobs of app.a were left out" in next(selection.warnings())


def test_a_default_is_not_published():
    assert b"eu" not in msgspec.json.encode(selecting(bill).parameters)


@pytest.mark.parametrize(
    "text", ["", "42", "=42", "customer", "customer=", "a..b=1", "a.=1", "a==1", "a!=1", "a>=1"]
)
def test_a_bad_condition_is_refused(text):
    with pytest.raises(ValueError, match=r"NAME=VALUE|no value"):
        checked_condition(text)
