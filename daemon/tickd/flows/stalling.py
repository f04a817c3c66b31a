"""A flow that cannot advance: it is put off and named, so that it holds up no other."""

from msgspec.structs import replace

from tickd.flows.state import FlowStore, encode, readable
from tickd.model.errors import StoreError
from tickd.model.flow import FlowChange, FlowUpdate, StoredFlow
from tickd.model.text import shorten, valid

Stalls = dict[str, str]
"""Why each of these flows cannot advance."""

_FIRST_PAUSE, _LATER_PAUSE = 1.0, 5.0


def put_off(store: FlowStore, stored: StoredFlow, error: Exception, stalls: Stalls) -> list[str]:
    """Return the flow if it is worth another look now. Raise if the fault is the whole store's."""
    store.flows.change([], durable=False)
    if [flow.version for flow in store.flows.read([stored.id])] != [stored.version]:
        return [stored.id]  # Another process has advanced it, and may have used up its parts.
    why = str(error) if isinstance(error, StoreError) else f"it cannot be read: {error}"
    stalls[stored.id] = why = shorten(valid(why), 500)
    state, pause = stored.state, _LATER_PAUSE
    if flow := readable(stored):
        state = encode(replace(flow.state, stall=why))
        pause = _LATER_PAUSE if flow.state.stall else _FIRST_PAUSE
    update = FlowUpdate(stored.id, state=state, due_in=pause)
    try:
        store.flows.change([FlowChange(stored.version, [update])], durable=False)
    except StoreError as further:  # Its row may be locked. It then stays due.
        stalls[stored.id] = str(further)
    return []


def stall_in_words(flow_id: str, why: str) -> str:
    return f"the flow {flow_id} cannot advance: {why}"
