"""Removing a flow a day after its end, or as soon after that as nothing needs it."""

import time

from msgspec.structs import replace

from tickd.flows.rules import KEEP_ENDED, with_state
from tickd.flows.state import Flow, FlowStore, encode
from tickd.model.flow import FAILED, FlowChange, FlowUpdate

_AT_ONCE = 200
_LARGE = 5000
_CLOCK_SKEW = 3600.0


def prune(store: FlowStore, flow: Flow) -> FlowChange:
    """The change that removes an ended flow that is due, or that keeps it for longer."""
    if flow.state.is_going:
        return _removal(store, flow)
    if (left := flow.state.ended_at + KEEP_ENDED - time.time()) > _CLOCK_SKEW:
        return with_state(flow, flow.state, min(left, KEEP_ENDED))  # A retry has failed again.
    failures = [key for key, _ in store.flows.parts(flow.id, FAILED, limit=_AT_ONCE)]
    if any(_can_be_retried(store, key.removeprefix(FAILED)) for key in failures):
        return with_state(flow, flow.state, KEEP_ENDED)
    if failures:
        forgotten = FlowUpdate(
            flow.id, parts=dict.fromkeys(failures), state=encode(flow.state), due_in=0
        )
        return FlowChange(flow.version, [forgotten])
    if _results_are_needed(store, flow):
        return with_state(flow, flow.state, KEEP_ENDED)
    return _removal(store, flow)


def _removal(store: FlowStore, flow: Flow) -> FlowChange:
    """A large flow goes a page of parts at a time, since a store may limit the time of a call."""
    parts = store.flows.parts(flow.id, "", limit=_AT_ONCE) if flow.counts.total > _LARGE else []
    if len(parts) < _AT_ONCE:
        return FlowChange(flow.version, [FlowUpdate(flow.id)], removes=True)
    state = encode(replace(flow.state, is_going=True))
    page = FlowUpdate(flow.id, parts={key: None for key, _ in parts}, state=state, due_in=0.0)
    return FlowChange(flow.version, [page])


def _can_be_retried(store: FlowStore, member: str) -> bool:
    """A member that is itself a flow ended earlier, so it has pruned its own failures already."""
    job = store.lookup.find(member)
    return job.state == "failed" if job else bool(store.flows.parts(member, FAILED))


def _results_are_needed(store: FlowStore, flow: Flow) -> bool:
    """Whether the enclosing flow or a callback may still read this flow's results."""
    callbacks = filter(None, map(store.lookup.find, flow.state.queued))
    if any(job.state != "ended" for job in callbacks):
        return True
    others = [*filter(None, [flow.parent]), *flow.state.queued]
    return bool(others and store.flows.read(others))
