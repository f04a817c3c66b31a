"""Cancelling a flow's members: all, or after a failure those that have not started."""

from collections.abc import Sequence

from msgspec.structs import replace

from tickd.flows.rules import with_state
from tickd.flows.state import (
    ALL_PAGES,
    MEMBERS,
    Flow,
    FlowStore,
    Member,
    decode_members,
    read_flow,
    read_flows,
    with_ancestors,
)
from tickd.model.job import PLAIN_PAYLOAD, Claim, Payload, StoredJob
from tickd.model.job_outcomes import KEEP_DROPPED, dropped_result


def mark_cancelled(store: FlowStore, ids: Sequence[str]) -> list[str]:
    """Return the flows that had not ended. They are now due, and advancing them does the rest."""
    tried: set[str] = set()
    while True:
        flows = read_flows(store.flows, ids)
        running = [flow for flow in flows if flow.outcome == "running"]
        # One that was cancelled before may have a job again, through `failed retry`.
        unmarked = [f for f in running if not (f.state.is_cancelled and f.id in tried)]
        if not unmarked:
            return [flow.id for flow in flows if flow.state.is_cancelled and flow.id in tried]
        tried.update(flow.id for flow in unmarked)
        store.flows.change(
            [
                with_state(flow, replace(flow.state, is_cancelled=True, stopped_up_to=""), 0.0)
                for flow in unmarked
            ]
        )


def cancel_next_page(store: FlowStore, flow: Flow) -> tuple[Flow, list[str]]:
    """Cancel one page of members. Return the flow to store, and inner flows that may be due."""
    state, members, last = flow.state, [], ALL_PAGES
    if state.stopped_up_to in ("", ALL_PAGES):  # After ALL_PAGES, members were added.
        state = replace(state, stopped_up_to="", stopped_total=flow.counts.total)
    if state.link:
        members = [state.link]
    elif pages := store.flows.parts(flow.id, MEMBERS, state.stopped_up_to):
        last, members = pages[0][0], decode_members(pages[0][1])
    inside = (
        _cancel_all(store, members) if state.is_cancelled else _cancel_unstarted(store, members)
    )
    return flow._replace(state=replace(state, stopped_up_to=last)), inside


def is_too_late(store: FlowStore, claim: Claim, flow: Flow) -> bool:
    """Whether a worker must drop this job, which it claimed just before a flow could cancel it."""
    starts_a_member = claim.is_first_start
    for each in with_ancestors(store.flows, flow):
        if each.is_stopping and (each.state.is_cancelled or starts_a_member):
            return True
        starts_a_member &= each.state.kind == "chain" and each.counts.total == 1
    return False


def with_inherited_cancel(store: FlowStore, flow: Flow) -> Flow:
    """Mark a flow that is about to go on as cancelled, if a flow around it is.

    The cancel may not have reached it yet, or may have passed it by while it was failed.
    """
    if flow.parent and not (flow.counts.pending or flow.counts.unsuccessful):
        around = with_ancestors(store.flows, flow)
        is_cancelled = any(each.state.is_cancelled for each in around)
        return flow._replace(state=replace(flow.state, is_cancelled=is_cancelled))
    return flow


def _cancel_all(store: FlowStore, members: Sequence[Member]) -> list[str]:
    _cancel_first_jobs(store, [member for member in members if not member.is_flow], False)
    return mark_cancelled(store, [member.id for member in members if member.is_flow])


def _cancel_unstarted(store: FlowStore, members: Sequence[Member]) -> list[str]:
    _cancel_first_jobs(store, [member for member in members if member.first], True)
    of_batches = [member for member in members if not member.first]
    mark_cancelled(store, [member.id for member in of_batches if not _has_started(store, member)])
    return [member.id for member in members if member.is_flow]


def _cancel_first_jobs(store: FlowStore, members: Sequence[Member], only_unstarted: bool) -> None:
    results = {
        member.first: dropped_result(
            StoredJob(member.first, "ready", member.queue),
            Payload(PLAIN_PAYLOAD, member.job),
            "cancelled",
        )
        for member in members
    }
    if results:
        store.lookup.cancel(results, KEEP_DROPPED, only_unstarted)


def _has_started(store: FlowStore, member: Member) -> bool:
    if member.first:
        job = store.lookup.find(member.first)
        return not job or job.state not in ("ready", "delayed") or job.attempt > job.bounces
    flow = read_flow(store.flows, member.id)
    if flow is None or flow.counts.pending < flow.counts.total:
        return True
    if flow.state.link:
        return _has_started(store, flow.state.link)
    # Members start in their order, so the first page tells.
    pages = [decode_members(page) for _, page in store.flows.parts(flow.id, MEMBERS)]
    return any(_has_started(store, inner) for page in pages for inner in page)
