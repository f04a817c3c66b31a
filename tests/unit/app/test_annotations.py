"""Annotations that name what only mypy knows, or what is defined further down."""

import sys

import pytest

from tickd import testing
from tickd.app.callables import wants_the_run
from tickd.app.job import registry
from tickd.app.parameters import describe_jobs

# From Python 3.14 such annotations need neither quotes nor this import.
SOURCE = (
    "from __future__ import annotations\n" * (sys.version_info < (3, 14))
    + """
from dataclasses import dataclass
from tickd import current_job, job

@job(concurrency=1, key="{order}", keep_result=True)
def ship(order: int, box: Box, carrier: Carrier | None = None) -> list[Box]:
    return [box] * current_job().step("count", count, order)

def count(order: int) -> Count | None:
    return order

def hook(run: RunInfo) -> Nothing: ...

@dataclass
class Box:
    size: int
"""
)


@pytest.fixture
def shipping(tmp_path, monkeypatch):
    (tmp_path / "shipping.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("shipping")
    del sys.modules["shipping"], registry["shipping.ship"]


def test_an_unknown_name_spoils_no_other_annotation(shipping):
    with testing.inline():
        assert shipping.ship.dispatch(2, shipping.Box(5)).result() == [shipping.Box(5)] * 2
    assert wants_the_run(shipping.hook)
    assert b"carrier" in describe_jobs()
