"""Flags take values as people type them, and as the configuration does."""

import pytest


@pytest.fixture
def failing(project):
    project.app("@job\ndef fail(): raise ValueError")
    project.tickd("dispatch", "app.fail")
    return project


def test_an_age_that_may_be_months_deletes_nothing(failing):
    said = failing.tickd("work", "--stop-when-empty", "--memory", 536870912).stderr
    assert '--memory: "536870912" is read as 512TB' in said
    said = failing.tickd("failed", "prune", "--older-than", "1M", code=2).stderr
    assert "minutes or months" in said
    assert "read as minutes" in failing.tickd("dispatch", "app.fail", "--delay", "1M").stderr
    assert "Deleted 0" in failing.tickd("failed", "prune", "--older-than", "7 days").stdout
    assert len(failing.json("failed", "list")) == 1


@pytest.mark.parametrize(
    ("typed", "first"),
    [("09.30", "09:31"), ("9:30 PM", "21:31"), ("09:30:59.5+01:00", "08:31")],
)
def test_next_starts_from_the_time_that_was_typed(project, typed, first):
    slots = project.json("next", "* * * * *", "--from", f"2027-03-01 {typed}", "--timezone", "utc")
    assert slots[0] == f"2027-03-01T{first}:00+00:00"


@pytest.mark.parametrize("rest", [" 09.5", " 09,30", "T09:30.5", " 09.30+01:00", "+02:00"])
def test_next_refuses_a_time_that_it_would_misread(project, rest):
    refusal = project.tickd("next", "@daily", "--from", f"2027-03-01{rest}", code=2)
    assert "is not an ISO 8601 time" in refusal.stderr
