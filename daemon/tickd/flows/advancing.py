"""Applying the rules to flows that are due.

Whoever has made a flow due advances it, and a supervisor does if that process dies first. Several
may try at once: a change is for one version of its flow, so only one of them is stored.
"""

import time
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice

import msgspec
from msgspec.structs import replace

from tickd.flows.pieces import PIECE_SIZE
from tickd.flows.pruning import prune
from tickd.flows.rules import has_work_left, next_change, with_state
from tickd.flows.stalling import Stalls, put_off
from tickd.flows.starting import next_piece
from tickd.flows.state import Flow, FlowStore, decode_flow, read_part, with_ancestors
from tickd.flows.stopping import cancel_next_page, mark_cancelled, with_inherited_cancel
from tickd.model.errors import StoreError
from tickd.model.flow import FlowChange, StoredFlow

_AT_ONCE = 100
_WAIT_FOR_PIECES = 1.0


def advance(
    store: FlowStore, ids: Iterable[str], seconds: float = 2.0, stalls: Stalls | None = None
) -> list[str]:
    """Advance these flows if they are due, and all that fall due as a result.

    It stops after about `seconds`, and returns the flows that are left, such as a large batch whose
    members are being cancelled. A flow that cannot advance is added to `stalls`, and left to a
    supervisor. `StoreError` is raised only if the store takes no change at all.
    """
    waiting, until = dict.fromkeys(ids), time.monotonic() + seconds
    stalls = {} if stalls is None else stalls
    while waiting:
        some = list(islice(waiting, _AT_ONCE))
        for flow_id in some:
            del waiting[flow_id]
        due = [flow for flow in store.flows.read(some) if flow.is_due and flow.id not in stalls]
        waiting |= dict.fromkeys(_advance_once(store, due, stalls))
        if time.monotonic() > until:
            break
    return list(waiting)


def advance_any(store: FlowStore, seconds: float) -> Stalls:
    """Advance whichever flows are due, for at most about `seconds`."""
    until, stalls = time.monotonic() + seconds, Stalls()
    while (left := until - time.monotonic()) > 0:
        due = [flow for flow in store.flows.due(_AT_ONCE + len(stalls)) if flow not in stalls]
        if not due:
            break
        advance(store, due, left, stalls)
    return stalls


def cancel_flow(store: FlowStore, flow_id: str, seconds: float = 2.0) -> bool:
    """Return True if the flow had not ended."""
    marked = mark_cancelled(store, [flow_id])
    advance(store, marked, seconds)
    return bool(marked)


def _advance_once(store: FlowStore, flows: Sequence[StoredFlow], stalls: Stalls) -> list[str]:
    """Store one change for each, as far as they fit in a piece. Return the flows to see next."""
    changes, size, later = list[tuple[StoredFlow, FlowChange]](), 0, []
    for stored in flows:
        if size >= PIECE_SIZE:
            later.append(stored.id)
            continue
        try:
            change, inside = _change_for(store, decode_flow(stored))
        except (StoreError, msgspec.DecodeError) as error:
            later += put_off(store, stored, error, stalls)
        else:
            changes.append((stored, change))
            size += change.size
            later += inside
    return later + _store(store, changes, stalls) if changes else later


def _store(
    store: FlowStore, changes: Sequence[tuple[StoredFlow, FlowChange]], stalls: Stalls
) -> list[str]:
    try:
        # This need not be durable: a crash that undoes a change leaves its flow due again.
        return store.flows.change([change for _, change in changes], durable=False)
    except StoreError as error:
        if len(changes) == 1:
            return put_off(store, changes[0][0], error, stalls)
        return [flow for one in changes for flow in _store(store, [one], stalls)]


def _change_for(store: FlowStore, flow: Flow) -> tuple[FlowChange, list[str]]:
    """The flow's next change, and the flows inside it that may have fallen due."""
    if flow.state.stall:
        flow = flow._replace(state=replace(flow.state, stall=""))
    if flow.state.starting:
        return next_piece(store, flow, flow.state.starting), []
    if not has_work_left(flow):
        return prune(store, flow), []
    flow, inside = with_inherited_cancel(store, flow), list[str]()
    if flow.is_stopping:
        if any(each.state.starting for each in with_ancestors(store.flows, flow)):
            # Members that are not queued yet would be missed. Workers drop the others meanwhile.
            return with_state(flow, flow.state, _WAIT_FOR_PIECES), []
        flow, inside = cancel_next_page(store, flow)
    return next_change(flow, partial(read_part, store.flows, flow.id)), inside
