"""Ended flows are removed, but not while something needs them."""

import time

import pytest

from tickd import batch, chain, find, job
from tickd.flows import pruning, rules
from tickd.flows.advancing import advance, advance_any
from tickd.model.flow import FlowChange, FlowUpdate
from tickd.model.job import Outcome


@job(name="pruning.work")
def work(): ...


@pytest.fixture(autouse=True)
def _short_days(monkeypatch):
    for module in (rules, pruning):
        monkeypatch.setattr(module, "KEEP_ENDED", 0.02)


def run(store, *kinds):
    for kind in kinds:
        (claim,) = store.jobs.step("w", [], [0], ["default"], 600).claims
        advance(store, store.jobs.step("w", [Outcome(claim, kind)], [], [], 600).due_flows)
    return claim.id


def flows_after_some_days(store):
    until = time.monotonic() + 0.2
    while time.monotonic() < until or store.flows.due(1):
        advance_any(store, 60)
    return [each for each in store.lookup.ids_starting("", 99) if store.flows.read([each])]


def test_a_failed_flow_stays_while_its_job_can_be_retried(store):
    handle = chain(batch([chain(work.bind())]), work.bind()).dispatch()
    failed = run(store, "failed")
    assert len(flows_after_some_days(store)) == 3
    store.failures.forget([failed])
    while find(handle.id).status().state != "gone" or flows_after_some_days(store):
        advance_any(store, 60)
    assert store.flows.parts(handle.id, "") == []


def test_a_batch_stays_until_its_callback_has_ended(store):
    handle = batch([work.bind()], then=work.bind()).dispatch()
    run(store, "done")
    assert flows_after_some_days(store) == [handle.id]
    run(store, "done")
    assert flows_after_some_days(store) == []


def test_a_flow_of_a_newer_release_is_left_to_it(store):
    newer = FlowUpdate("a" * 24, state=b'{"v":3,"kind":"batch","membership":{}}', due_in=0.0)
    advance(store, store.flows.change([FlowChange(0, [newer])]))
    assert [(flow.state, flow.is_due) for flow in store.flows.read([newer.id])] == [
        (newer.state, False)
    ]


def test_a_large_flow_goes_in_pages_and_is_never_seen_in_part(store, monkeypatch):
    monkeypatch.setattr(pruning, "_AT_ONCE", 2)
    monkeypatch.setattr(pruning, "_LARGE", 2)
    handle = batch([work.bind()] * 5).dispatch()
    claims = store.jobs.step("w", [], range(5), ["default"], 600).claims
    store.jobs.settle("w", [Outcome(claim, "done", result=b"{}") for claim in claims])
    seen = set()
    while store.flows.read([handle.id]):
        seen.add((handle.status().state, len(store.flows.parts(handle.id, "", limit=9))))
        advance(store, [handle.id], 0)
    assert seen == {("running", 6), ("done", 6), ("gone", 4), ("gone", 2), ("gone", 0)}
