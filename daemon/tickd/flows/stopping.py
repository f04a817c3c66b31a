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
    State,
    decode_members,
    read_flow,
    read_flows,
    with_ancestors,
)
from tickd.model.flow import revivable
from tickd.model.job import PLAIN_PAYLOAD, Claim, Payload, StoredJob
from tickd.model.job_outcomes import KEEP_DROPPED, dropped_result


def mark_cancelled(store: FlowStore, ids: Sequence[str], by_failure: bool = False) -> list[str]:
    """Return the flows that had not ended. They are now due, and advancing them does the rest."""
    tried: set[str] = set()
    while True:
        flows = read_flows(store.flows, ids)
        running = [flow for flow in flows if flow.outcome == "running"]
        # One that was cancelled before may have a job again, through `failed retry`.
        unmarked = [f for f in running if not (_is_marked(f, by_failure) and f.id in tried)]
        if not unmarked:
            return [flow.id for flow in flows if flow.state.is_cancelled and flow.id in tried]
        tried.update(flow.id for flow in unmarked)
        store.flows.change([with_state(f, _cancelled(f, by_failure), 0.0) for f in unmarked])


def cancel_next_page(store: FlowStore, flow: Flow) -> tuple[Flow, list[str]]:
    """Cancel one page of members. Return the flow to store, and inner flows that may be due."""
    state, members, last = flow.state, [], ALL_PAGES
    if state.stopped_up_to in ("", ALL_PAGES):  # After ALL_PAGES, members were added.
        state = replace(state, stopped_up_to="", stopped_total=flow.counts.total)
    if state.link:
        members = [state.link]
    elif pages := store.flows.parts(flow.id, MEMBERS, state.stopped_up_to):
        last, members = pages[0][0], decode_members(pages[0][1])
    if state.is_cancelled:
        inside = _cancel_all(store, members, state.is_revivable)
    else:
        inside = _cancel_unstarted(store, members)
    return flow._replace(state=replace(state, stopped_up_to=last)), inside


def about_to_cancel(store: FlowStore, claim: Claim, flow: Flow | None) -> Flow | None:
    """The flow that would have cancelled this job if it were not claimed. A worker must drop it."""
    starts_a_member = claim.is_first_start
    for each in with_ancestors(store.flows, flow):
        if each.is_stopping and (each.state.is_cancelled or starts_a_member):
            return each
        starts_a_member &= each.state.kind == "chain" and each.counts.total == 1
    return None


def with_inherited_cancel(store: FlowStore, flow: Flow) -> Flow:
    """Mark a flow that is about to go on as cancelled, if somebody has cancelled one around it.

    The cancel may not have reached it yet, or may have passed it by while it was failed.
    """
    if flow.parent and not (flow.counts.pending or flow.counts.unsuccessful):
        around = with_ancestors(store.flows, flow)
        if any(each.is_cancelled_by_hand for each in around):
            return flow._replace(state=replace(flow.state, is_cancelled=True, is_revivable=False))
    return flow


def _is_marked(flow: Flow, by_failure: bool) -> bool:
    return flow.state.is_cancelled if by_failure else flow.is_cancelled_by_hand


def _cancelled(flow: Flow, by_failure: bool) -> State:
    is_revivable = by_failure and not flow.is_cancelled_by_hand
    return replace(flow.state, is_cancelled=True, is_revivable=is_revivable, stopped_up_to="")


def _cancel_all(store: FlowStore, members: Sequence[Member], by_failure: bool) -> list[str]:
    jobs = [member for member in members if not member.is_flow]
    _cancel_first_jobs(store, jobs, by_failure, only_unstarted=False)
    return mark_cancelled(store, [member.id for member in members if member.is_flow], by_failure)


def _cancel_unstarted(store: FlowStore, members: Sequence[Member]) -> list[str]:
    with_a_job = [member for member in members if member.first]
    _cancel_first_jobs(store, with_a_job, by_failure=True, only_unstarted=True)
    unstarted = [m.id for m in members if not (m.first or has_started(store, m))]
    mark_cancelled(store, unstarted, by_failure=True)
    return [member.id for member in members if member.is_flow]


def _cancel_first_jobs(
    store: FlowStore, members: Sequence[Member], by_failure: bool, only_unstarted: bool
) -> None:
    results = {
        member.first: dropped_result(
            StoredJob(member.first, "ready", member.queue),
            Payload(PLAIN_PAYLOAD, member.job),
            "cancelled",
        )
        for member in members
    }
    if by_failure:
        results = {job_id: revivable(result) for job_id, result in results.items()}
    if results:
        store.lookup.cancel(results, KEEP_DROPPED, only_unstarted)


def has_started(store: FlowStore, member: Member) -> bool:
    if member.first:
        job = store.lookup.find(member.first)
        return not job or job.state not in ("ready", "delayed") or job.attempt > job.bounces
    flow = read_flow(store.flows, member.id)
    if flow is None or flow.counts.pending < flow.counts.total:
        return True
    if flow.state.link:
        return has_started(store, flow.state.link)
    # Members start in their order, so the first page tells.
    pages = [decode_members(page) for _, page in store.flows.parts(flow.id, MEMBERS)]
    return any(has_started(store, inner) for page in pages for inner in page)
