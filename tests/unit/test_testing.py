"""`tickd.testing`: times as they are typed, direct calls, and pytest's fixtures."""

import asyncio
import sys

import pytest

from tickd import TickdError, current_job, job, testing


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "tickd.toml"
    path.write_text('timezone = "UTC"\n[tasks.report]\ncommand = "x"\ncron = "30 9 * * *"')
    return path


@pytest.mark.parametrize("typed", ["09.30", "9:30", "9:30 am", "10:30:00.5+01:00"])
def test_a_time_is_read_as_it_was_typed(config, typed):
    assert "report" in testing.due(f"2027-03-01 {typed}", config=config)


def test_a_time_that_python_would_misread_is_refused(config):
    with pytest.raises(ValueError, match="is not an ISO 8601 time"):
        testing.next_runs("report", "2027-03-01 09,30", config=config)


@job(queue="mail", headers={"team": "a"})
async def deliver(parcel: int) -> int:
    current = current_job()
    current.progress(1, 2)
    if current.cancelled:
        current.fail("stopped")
    return await current.astep("weigh", abs, parcel) * current.attempt


def test_a_job_that_is_called_directly_has_a_current_job():
    with testing.running(deliver, attempt=3, headers={"user": 7}) as current:
        current.cancelled = True
        assert asyncio.run(deliver(-2)) == 6
    assert (current.name, current.queue) == (deliver.name, "mail")
    assert current.headers == {"team": "a", "user": 7}
    assert (current.failure, current.released, current.last_progress.done) == ("stopped", None, 1)
    with pytest.raises(TickdError, match=r"testing\.running"):
        current_job()


def test_each_test_of_an_app_sees_only_its_own_dispatches(project):
    project.app("@job\ndef greet(user): note('ran', user)")
    project.write("pyproject.toml", '[tool.pytest.ini_options]\nusefixtures = ["tickd_record"]')
    tests = """
        import pytest
        from app import greet
        from tickd.testing import dispatched

        @pytest.mark.parametrize("user", [1, 2])
        def test_recorded(user):
            greet.dispatch(user)
            assert [dispatch.args for dispatch in dispatched()] == [(user,)]

        def test_run(tickd_inline):
            greet.dispatch(3)
            assert len(tickd_inline) == 1
        """
    project.write("test_app.py", tests)
    assert "3 passed" in project.run([sys.executable, "-m", "pytest"]).stdout
    assert project.lines("ran") == ["3"]
    assert project.json("queues") == []
