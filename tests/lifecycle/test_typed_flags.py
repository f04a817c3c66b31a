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
    for words in (("failed", "prune", "--older-than"), ("dispatch", "app.fail", "--delay")):
        assert "minutes or months" in failing.tickd(*words, "1M", code=2).stderr
    assert "Deleted 0" in failing.tickd("failed", "prune", "--older-than", "7 days").stdout
    assert len(failing.json("failed", "list")) == 1
