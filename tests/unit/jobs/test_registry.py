"""A name in the store leads to one function, whose body runs."""

import functools

import pytest

from tickd import ConfigError, job
from tickd.jobs.registry import registry


@pytest.fixture(autouse=True)
def _registry_is_restored():
    before = dict(registry)
    yield
    registry.clear()
    registry.update(before)


def bare_wrapper(function):
    return lambda *args: function(*args)


class Service:
    def method(self, number): ...

    @staticmethod
    def static(number): ...


def generator():
    yield


async def async_generator():
    yield


@pytest.mark.parametrize(
    "make",
    [lambda: bare_wrapper(print), lambda: Service().method, lambda: functools.partial(print)],
)
def test_two_functions_cannot_share_a_default_name(make):
    first = job(make())
    with pytest.raises(ConfigError, match="already belongs to another function"):
        job(make())
    assert registry[first.name] is first
    assert job(name="other")(make()).name == "other"


def test_a_module_may_be_run_again():
    for _ in range(2):
        scope = {"__name__": "again", "job": job}
        exec("@job\ndef work(): ...", scope)
    assert registry["again.work"] is scope["work"]


@pytest.mark.parametrize(
    ("function", "cause"),
    [(generator, "yield"), (async_generator, "yield"), (Service.method, "no object")],
)
def test_what_a_worker_could_not_run_is_refused(function, cause):
    with pytest.raises(ConfigError, match=cause):
        job(function)


def test_a_static_method_can_be_a_job():
    assert job(Service.static).name.endswith("Service.static")
