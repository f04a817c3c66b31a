import pytest

from tickd import batch, chain, find, job
from tickd.flows.advancing import advance_any
from tickd.flows.state import link_key
from tickd.model.errors import StoreError
from tickd.model.flow import FlowChange, FlowUpdate
from tickd.model.job import Outcome


@job(name="stalling.work")
def work(): ...


def due_chains(store, count):
    ids = [chain(work.bind(), work.bind()).dispatch().id for _ in range(count)]
    claims = store.jobs.step("w", [], range(count), ["default"], 600).claims
    store.jobs.settle("w", [Outcome(claim, "done") for claim in claims])
    return ids


def refuse(store, monkeypatch, is_refused):
    change = store.flows.change

    def choosy(changes, durable=True):
        if is_refused(changes):
            raise StoreError("refused")
        return change(changes, durable)

    monkeypatch.setattr(store.flows, "change", choosy)


def test_a_flow_that_takes_no_change_at_all_holds_up_no_other(store, monkeypatch):
    stuck, *others = due_chains(store, 3)
    refuse(store, monkeypatch, lambda changes: any(c.updates[0].id == stuck for c in changes))
    assert advance_any(store, 60) == {stuck: "refused"}
    assert [flow.counts.total for flow in store.flows.read(others)] == [2, 2]


def test_an_outage_is_not_blamed_on_a_flow(store, monkeypatch):
    due_chains(store, 2)
    refuse(store, monkeypatch, lambda changes: True)
    with pytest.raises(StoreError):
        advance_any(store, 60)


def test_a_damaged_link_is_named_in_the_status_of_its_flow(store):
    (flow_id,) = due_chains(store, 1)
    (flow,) = store.flows.read([flow_id])
    store.flows.change([FlowChange(flow.version, [FlowUpdate(flow_id, parts={link_key(1): b"{"})])])
    assert list(advance_any(store, 60)) == [flow_id]
    status = find(flow_id).status()
    assert status.state == "running"
    assert "cannot advance: it cannot be read" in status.error
    assert batch([]).dispatch().status().state == "done"
