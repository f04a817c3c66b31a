"""The contract for flows: counts, parts and guarded changes."""

import pytest

from support.one_place import step_once
from tickd.model.flow import Counts, FlowChange, FlowUpdate
from tickd.model.ids import new_id, new_ids
from tickd.model.job import NewJob, Outcome


def members(flow, count, **options):
    return [
        NewJob(id_, "q", b"payload", flow=flow, hidden=True, **options) for id_ in new_ids(count)
    ]


def make(store, count, **options):
    jobs = members(flow := new_id(), count, **options)
    change = FlowChange(0, [FlowUpdate(flow, Counts(count, count), state=b"state")], jobs)
    assert store.flows.change([change]) == store.flows.change([change]) == []
    return flow, [job.id for job in jobs]


def read(store, flow):
    (found,) = store.flows.read([flow, new_id()])
    return found


def take(store, places):
    return store.jobs.step("w", [], range(places), ["q"], 600).claims


def settle(store, *outcomes):
    return list(store.jobs.step("w", outcomes, [], [], 600).due_flows)


def test_a_flow_is_made_once_and_its_jobs_keep_their_place_among_others(store):
    before = store.jobs.push([NewJob(new_id(), "q", b"")])
    flow, ids = make(store, 2)
    after = store.jobs.push([NewJob(new_id(), "q", b"", delay=0.002)])
    assert store.lookup.ids_starting(flow[:-1], 10) == [flow]
    while store.lookup.find(after[0]).state != "ready":
        pass
    assert [job.id for job in store.lookup.listed("ready")] == before + ids + after
    claims = take(store, 5)
    assert [claim.id for claim in claims] == before + ids + after
    assert [claim.flow for claim in store.jobs.held("w")] == ["", flow, flow, ""]
    assert {claim.payload for claim in claims} == {b"", b"payload"}


@pytest.mark.parametrize("options", [{}, {"gate": "g", "width": 2}])
def test_a_busy_worker_counts_each_member_once_and_hears_of_the_last(store, options):
    flow, ids = make(store, 100, **options)
    store.jobs.push([NewJob(new_id(), "q", b"")])
    claim, told = step_once(store.jobs, "w", None, ["q"]), []
    for nth in range(100):
        assert claim.id == ids[nth]
        for _ in range(2 if nth % 40 == 39 else 1):  # As after a lost reply.
            step = store.jobs.step("w", [Outcome(claim, "done")], [0], ["q"], 600)
        told += [(nth, each) for each in step.due_flows]
        (claim,) = step.claims
    assert told == [(99, flow)]
    assert read(store, flow).counts == Counts(100)
    assert store.flows.due(10) == [flow]


def test_every_ending_is_counted_and_nothing_else_is(store):
    flow, ids = make(store, 8)
    claims = take(store, 7)
    assert settle(store, Outcome(claims[0], "again", 600), Outcome(claims[1], "returned")) == []
    assert settle(store, Outcome(claims[2], "done", result=b"\0\n42", keep_result=60)) == []
    assert read(store, flow).counts == Counts(8, 7)
    store.lookup.cancel({ids[3]: b"running", ids[7]: b"waiting"}, 600)
    assert read(store, flow).counts == Counts(8, 6, cancelled=1)
    outcomes = [Outcome(claims[3], "again"), Outcome(claims[4], "failed")]
    assert settle(store, *outcomes) == settle(store, *outcomes) == [flow]
    store.jobs.settle("w", [Outcome(claims[5], "expired"), Outcome(claims[6], "cancelled")])
    assert read(store, flow).counts == Counts(8, 2, failed=2, cancelled=3)
    assert store.flows.parts(flow, "result:", limit=9) == [(f"result:{ids[2]}", b"\0\n42")]
    assert store.flows.parts(flow, "failed:", limit=9) == [(f"failed:{i}", b"") for i in ids[4:6]]
    assert {claim.flow for claim in store.jobs.step("v", [], [0], ["q"], 600).claims} == {flow}


def test_a_retry_makes_a_failed_member_pending_again(store):
    flow, (job_id,) = make(store, 1)
    settle(store, Outcome(*take(store, 1), "failed"))
    assert store.failures.find(job_id).payload == b"payload"
    version = read(store, flow).version
    store.flows.change([FlowChange(version, [FlowUpdate(flow, state=b"failed")])])
    assert store.failures.retry([job_id])
    assert (read(store, flow).counts, read(store, flow).is_due) == (Counts(1, 1), True)
    assert store.flows.parts(flow, "failed:") == []
    settle(store, Outcome(*take(store, 1), "done"))
    assert read(store, flow).counts == Counts(1)


def test_a_change_for_an_older_version_does_nothing(store):
    flow, _ = make(store, 1)
    stale = read(store, flow).version
    settle(store, Outcome(*take(store, 1), "done"))

    def change(version):
        update = FlowUpdate(flow, parts={"a": b"1"}, state=b"new", due_in=600)
        return store.flows.change([FlowChange(version, [update], members("", 1))], durable=False)

    assert change(stale) == [flow]
    assert (store.flows.parts(flow, "a"), take(store, 9)) == ([], [])
    version = read(store, flow).version
    assert change(version) == change(version) == store.flows.due(10) == []
    assert (read(store, flow).state, len(take(store, 9))) == (b"new", 1)


def test_members_are_added_once_and_only_while_some_are_pending(store):
    flow, _ = make(store, 1)

    def addition(key):
        return FlowChange(None, [FlowUpdate(flow, Counts(1, 1), {key: b""})], members(flow, 1))

    store.flows.change([addition("a")] * 2)
    settle(store, *(Outcome(claim, "done") for claim in take(store, 9)))
    store.flows.change([addition("b")])
    assert (read(store, flow).counts, take(store, 9)) == (Counts(2), [])


def test_parts_are_read_in_pages_replaced_and_removed_with_their_flow(store):
    flow, _ = make(store, 0)

    def change(removes=False, **parts):
        update = FlowUpdate(flow, parts=parts)
        store.flows.change([FlowChange(read(store, flow).version, [update], removes=removes)])

    change(a1=b"x", b2=b"old", b1=b"", b3=b"3", b4=b"4", c=b"x")
    change(b2=b"new", b3=None)
    assert store.flows.parts(flow, "b", limit=2) == [("b1", b""), ("b2", b"new")]
    assert store.flows.parts(flow, "b", "b2", 9) == [("b4", b"4")]
    change(removes=True)
    assert store.flows.read([flow]) == store.flows.parts(flow, "b") == []
    assert store.lookup.ids_starting(flow[:-1], 10) == []


def test_only_jobs_that_have_not_started_are_cancelled_if_that_is_asked(store):
    flow, ids = make(store, 3)
    settle(store, Outcome(take(store, 2)[0], "again", 600))
    assert store.lookup.cancel(dict.fromkeys(ids, b"x"), 600, only_unstarted=True) == ids[2:]
    assert store.lookup.cancel_requests() == set()
    assert read(store, flow).counts == Counts(3, 2, cancelled=1)


def test_a_busy_worker_takes_members_and_plain_jobs_in_their_order(store):
    queued = []
    for _ in range(3):
        queued += store.jobs.push([NewJob(id_, "q", b"") for id_ in new_ids(40)])
        queued += make(store, 40)[1]
    claim = step_once(store.jobs, "w", None, ["first", "q"])
    for expected in queued:
        assert claim.id == expected
        claim = step_once(store.jobs, "w", Outcome(claim, "done"), ["first", "q"])
