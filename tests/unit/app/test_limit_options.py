"""`rate`, `key` and `debounce`, as people type them."""

import time
from dataclasses import dataclass

import pytest

from tickd import BadArguments, ConfigError, job
from tickd.model.payload import read_payload


@dataclass
class Order:
    customer: int
    tags: set[str]


@job
def sync(account: int, order: Order | None = None, region: str = "eu"): ...


@job
def loose(**keywords): ...


def stored(configured, *args, **kwargs):
    (made,) = configured._prepare([(args, kwargs)])
    return made


@pytest.mark.parametrize(
    ("typed", "rate"),
    [
        *((each, (10, 1)) for each in ("10/s", " 10 / second ", "10 per sec", "10/1s", "10/S")),
        *((each, (100, 300)) for each in ("100/5m", "100 per 5 minutes", "100/300")),
        ("1,000/hour", (1000, 3600)),
        ("3/1h30m", (3, 5400)),
    ],
)
def test_a_rate_is_read_as_it_was_typed(typed, rate):
    assert sync.options(rate=typed)._options.rate == rate


@pytest.mark.parametrize(
    "typed",
    [
        10,
        "10",
        "",
        "/s",
        "10/",
        "ten/s",
        "0/s",
        "-1/s",
        "0.5/s",
        "10/0s",
        "10/fortnight",
        "1/s/s",
        "10/M",
        "10/month",
        "2000000/s",
        "9" * 5000 + "/s",
    ],
    ids=lambda typed: str(typed)[:12],
)
def test_a_malformed_rate_is_refused_where_it_is_written(typed):
    with pytest.raises(ConfigError, match=r"job \S+sync: rate: "):
        sync.options(rate=typed)


@pytest.mark.parametrize(
    ("key", "fault"),
    [
        ("{acount}", 'no argument "acount"; did you mean "account"?'),
        ("{account}-{tenant.id}", "its arguments are: account, order, region"),
        ("account", 'names no argument; write it as "{account}"'),
        ("{}", "names no argument"),
        ("{0}", "names no argument"),
        ("{account", "is not a template"),
    ],
)
def test_a_key_that_names_no_argument_is_refused_where_it_is_written(key, fault):
    for define in (lambda: sync.options(key=key), lambda: job(name="x", key=key)(sync._function)):
        with pytest.raises(ConfigError) as refusal:
            define()
        assert fault in str(refusal.value)


def test_calls_that_mean_the_same_have_the_same_key():
    keyed = sync.options(key="{account}/{region}", concurrency=1, unique=True)
    same = [stored(keyed, 7), stored(keyed, region="eu", account=7, order=Order(1, {"a"}))]
    others = [stored(keyed, 8), stored(keyed, 7, None, "us")]
    assert len({(each.gate, each.unique) for each in same}) == 1
    assert len({each.gate for each in same + others}) == len({j.unique for j in same + others}) == 3


def test_a_key_reaches_into_an_argument_and_is_checked_at_the_dispatch():
    keyed = sync.options(key="{order.customer}", debounce="1s")
    assert stored(keyed, 1, Order(5, set())).debounce == stored(keyed, 2, Order(5, {"a"})).debounce
    with pytest.raises(BadArguments, match=r'key: "{order.customer}" fails with AttributeError'):
        stored(keyed, 1)
    with pytest.raises(BadArguments, match="is a method"):
        stored(sync.options(key="{region.lower}"), 1)
    by_keyword = loose.options(key="{tenant}", rate="1/s")
    assert stored(by_keyword, tenant=7).gate == stored(by_keyword, tenant="7", other=1).gate
    with pytest.raises(BadArguments, match="tenant"):
        stored(by_keyword)


def test_a_debounce_waits_at_most_ten_times_its_length():
    made = stored(sync.options(debounce="30s"), 7)
    assert (made.delay, made.longest_delay) == (30, 300)
    assert stored(sync.options(debounce="30s").options(debounce=None), 7).delay == 0
    with_deadline = stored(sync.options(debounce="1h", retry_until="1m"), 7)
    assert read_payload(with_deadline.payload).retry_until > time.time() + 3600
    with pytest.raises(ConfigError, match="choose one"):
        sync.options(debounce="30s", unique=True)
