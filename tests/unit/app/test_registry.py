"""A name in the store leads to one function, whose body runs."""

import functools

import pytest

from tickd import ConfigError, job, testing
from tickd.app.job import contested, registry


@pytest.fixture(autouse=True)
def _registry_is_restored():
    before = dict(registry)
    yield
    registry.clear()
    contested.clear()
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


def wrapper(function):
    return functools.wraps(function)(bare_wrapper(function))


def test_two_definitions_cannot_share_a_wrappers_name():
    first = job(bare_wrapper(print))
    with pytest.raises(ConfigError, match="already belongs to another function"):
        job(bare_wrapper(len))
    assert registry[first.name] is first


@pytest.mark.parametrize(
    "make", [lambda: bare_wrapper(print), lambda: wrapper(wrapper), lambda: Service().method]
)
def test_of_the_jobs_that_one_definition_makes_only_the_last_can_be_dispatched(make):
    first, last = (job(make()) for _ in range(2))
    with testing.record() as dispatched:
        last.dispatch(1)
        with pytest.raises(ConfigError, match="a later function has taken this name"):
            first.dispatch(1)
    assert len(dispatched) == 1


def test_a_module_may_be_run_again():
    scopes = [{"__name__": "again", "job": job} for _ in range(2)]
    for scope in scopes:
        exec("@job\ndef work(urgent=False): ...", scope)
    with testing.record() as dispatched:
        for scope in scopes:
            scope["work"].dispatch()
    assert len(dispatched) == 2


@pytest.mark.parametrize(
    ("function", "cause"),
    [(generator, "yield"), (async_generator, "yield"), (Service.method, "no object")],
)
def test_what_a_worker_could_not_run_is_refused(function, cause):
    with pytest.raises(ConfigError, match=cause):
        job(function)


def test_a_static_method_can_be_a_job():
    assert job(Service.static).name.endswith("Service.static")


def test_equal_code_in_two_modules_is_two_functions():
    source = "@job(name='bill')\ndef bill(): print(REGION)"
    exec(source, {"__name__": "eu", "job": job})
    with pytest.raises(ConfigError, match=r"already belongs to eu\.bill"):
        exec(source, {"__name__": "us", "job": job})
