"""Applying the rules to flows that are due.

Whoever has made a flow due advances it, and a supervisor does if that process dies first. Several
may try at once: a change is for one version of its flow, so only one of them is stored.
"""

import time
from collections.abc import Iterable
from functools import partial
from itertools import islice

import msgspec

from tickd.flows.pruning import prune
from tickd.flows.rules import has_work_left, next_change
from tickd.flows.state import FlowStore, decode_flow, read_part
from tickd.flows.stopping import cancel_next_page, mark_cancelled, with_inherited_cancel
from tickd.model.flow import FlowChange, FlowUpdate, StoredFlow

_AT_ONCE = 100
_RETRY_UNREADABLE_AFTER = 5.0


def advance(store: FlowStore, ids: Iterable[str], seconds: float = 2.0) -> list[str]:
    """Advance these flows if they are due, and all that fall due as a result.

    It stops after about `seconds`, and returns the flows that are left, such as a large batch whose
    members are being cancelled.
    """
    waiting, until = dict.fromkeys(ids), time.monotonic() + seconds
    while waiting:
        some, changes = list(islice(waiting, _AT_ONCE)), []
        for flow_id in some:
            del waiting[flow_id]
        for stored in store.flows.read(some):
            if stored.is_due:
                change, inside = _change_for(store, stored)
                changes.append(change)
                waiting |= dict.fromkeys(inside)
        if changes:
            # This need not be durable: a crash that undoes a change leaves its flow due again.
            waiting |= dict.fromkeys(store.flows.change(changes, durable=False))
        if time.monotonic() > until:
            break
    return list(waiting)


def advance_any(store: FlowStore, seconds: float) -> None:
    """Advance whichever flows are due, for at most about `seconds`."""
    until = time.monotonic() + seconds
    while (left := until - time.monotonic()) > 0 and (due := store.flows.due(_AT_ONCE)):
        advance(store, due, left)


def cancel_flow(store: FlowStore, flow_id: str, seconds: float = 2.0) -> bool:
    """Return True if the flow had not ended."""
    marked = mark_cancelled(store, [flow_id])
    advance(store, marked, seconds)
    return bool(marked)


def _change_for(store: FlowStore, stored: StoredFlow) -> tuple[FlowChange, list[str]]:
    """The flow's next change, and the flows inside it that may have fallen due."""
    try:
        if flow := decode_flow(stored):
            if not has_work_left(flow):
                return prune(store, flow), []
            flow = with_inherited_cancel(store, flow)
            flow, inside = cancel_next_page(store, flow) if flow.is_stopping else (flow, [])
            return next_change(flow, partial(read_part, store.flows, flow.id)), inside
    except msgspec.DecodeError:
        pass  # Damaged, or another process has just used the part. In that case our change fails.
    later = FlowUpdate(stored.id, state=stored.state, due_in=_RETRY_UNREADABLE_AFTER)
    return FlowChange(stored.version, [later]), []
