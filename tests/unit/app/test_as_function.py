"""A job passes for the function that it was made from."""

import asyncio
import contextvars
import copy
import inspect
import pickle

import pytest

from tickd import job, testing

user = contextvars.ContextVar("user", default="nobody")


@job
def plain(number: int, *, word: str = "") -> None:
    user.set("alice")


@job(keep_result=True)
async def loop_id() -> int:
    loops.append(asyncio.get_running_loop())
    return id(loops[-1])


loops = []
renamed = job(name="as_function.renamed")(lambda: None)


@pytest.mark.parametrize("is_async", [inspect.iscoroutinefunction, asyncio.iscoroutinefunction])
def test_it_is_async_if_its_function_is(is_async):
    assert is_async(loop_id) and is_async(loop_id.options(delay=1)) and not is_async(plain)


@pytest.mark.parametrize("follow", [True, False])
def test_it_has_its_functions_signature(follow):
    signature = inspect.signature(plain, follow_wrapped=follow)
    assert str(signature) == "(number: int, *, word: str = '') -> None"


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_it_is_copied_and_pickled_by_name_with_its_options(clone):
    assert clone(plain) is plain and clone(renamed) is renamed
    with testing.record() as dispatched:
        clone(plain.options(queue="mail", delay=5)).dispatch(1)
    assert dispatched == [testing.Dispatch(plain.name, (1,), {}, "mail", 5)]


def test_inline_jobs_share_an_event_loop_and_no_context():
    with testing.inline():
        assert loop_id.dispatch().result() == loop_id.dispatch().result()
        plain.dispatch(1)
    assert user.get() == "nobody"


def test_an_async_test_can_run_an_async_job_inline():
    async def test():
        with testing.inline():
            return loop_id.dispatch().result() != id(asyncio.get_running_loop())

    assert asyncio.run(test())
