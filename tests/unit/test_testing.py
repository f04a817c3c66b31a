"""`tickd.testing` reads a time as `tickd next --from` does."""

import pytest

from tickd import testing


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
