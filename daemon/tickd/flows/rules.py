"""What follows from a flow's counts: its next link, its callbacks, its end."""

import time
from collections.abc import Callable

from msgspec import Raw
from msgspec.structs import replace

from tickd.flows.plan import decode_later
from tickd.flows.starting import Starter, as_callback_of
from tickd.flows.state import ALL_PAGES, CALLBACK, PASSED, Flow, Outcome, State, encode, link_key
from tickd.model.flow import ENDINGS, FAILED, RESULT, Counts, FlowChange, FlowUpdate
from tickd.model.job import Result
from tickd.model.units import DAY

KEEP_ENDED = DAY
OF_A_BATCH = "batch"
"""The `state` of a result that refers to a batch's results. Its value is the batch's id."""

ReadPart = Callable[[str], bytes]


def next_change(flow: Flow, read_part: ReadPart) -> FlowChange:
    if _has_next_link(flow):
        return _next_link(flow, read_part)
    starter, outcome, state = Starter(flow.state.was_resumed), _outcome_of(flow), flow.state
    if outcome != "running" and flow.is_stopped:  # Or a member that is retried would be cancelled.
        state = replace(state, stopped_up_to=ALL_PAGES, stopped_total=flow.counts.total)
    callbacks = [name for name in _callbacks_for(flow, outcome) if name in state.callbacks]
    plans = [decode_later(read_part(CALLBACK + name)) for name in callbacks]
    queued = [starter.start(plan, as_callback_of(flow.id)) for plan in plans]
    state = replace(
        state,
        outcome=outcome,
        ended_at=0.0 if outcome == "running" else time.time(),
        callbacks=tuple(name for name in state.callbacks if name not in callbacks),
        queued=(*state.queued, *(callback.id for callback in queued)),
    )
    due_in = 0.0 if flow.is_stopping else None if outcome == "running" else KEEP_ENDED
    used: dict[str, bytes | None] = dict.fromkeys(CALLBACK + name for name in callbacks)
    updates = [FlowUpdate(flow.id, Counts(), used, encode(state), due_in)]
    if flow.parent and outcome != flow.state.outcome:
        updates.append(_report(flow, outcome, read_part))
    return starter.change(flow.version, *updates)


def has_work_left(flow: Flow) -> bool:
    """False if the flow is due only because it ended long ago, and is to be pruned."""
    has_ended_anew = _outcome_of(flow) != flow.state.outcome
    return flow.outcome == "running" or has_ended_anew or _has_next_link(flow)


def with_state(flow: Flow, state: State, due_in: float) -> FlowChange:
    return FlowChange(flow.version, [FlowUpdate(flow.id, state=encode(state), due_in=due_in)])


def result_of(flow: Flow, read_part: ReadPart) -> bytes:
    """The flow's result. A chain's is its last link's, and is empty if that link keeps none."""
    if flow.state.kind == "batch":
        return encode(Result(Raw(encode(flow.id)), state=OF_A_BATCH))
    link = flow.state.link
    return read_part(RESULT + link.id) if link and link.has_result else b""


def _has_next_link(flow: Flow) -> bool:
    return flow.counts.total < flow.state.links and not (flow.counts.pending or flow.is_stopped)


def _outcome_of(flow: Flow) -> Outcome:
    if flow.counts.pending:
        return "running"
    if flow.state.is_cancelled or (flow.state.kind == "chain" and flow.counts.cancelled):
        return "cancelled"
    return "failed" if flow.counts.unsuccessful else "done"


def _callbacks_for(flow: Flow, outcome: Outcome) -> list[str]:
    """A member that is cancelled by itself counts as a failure."""
    wanted = {
        "catch": flow.counts.failed or (flow.counts.cancelled and not flow.state.is_cancelled),
        "then": outcome == "done",
        "always": outcome != "running",
    }
    return [name for name in wanted if wanted[name]]


def _next_link(flow: Flow, read_part: ReadPart) -> FlowChange:
    starter, state, key = Starter(flow.state.was_resumed), flow.state, link_key(flow.counts.total)
    membership = state.membership.as_link_of(flow.id)
    if state.link and (result := result_of(flow, read_part)):
        previous = (flow.id, RESULT + state.link.id)
        membership = replace(membership, previous=previous, previous_result=result)
    link = starter.start(decode_later(read_part(key)), membership)
    parts: dict[str, bytes | None] = {key: None}
    if state.link and state.link.is_flow:
        parts[PASSED + state.link.id] = b""
    state = replace(state, link=link, outcome="running")
    updates = [FlowUpdate(flow.id, Counts(1, 1), parts, encode(state))]
    if flow.parent and flow.state.outcome != "running":
        updates.append(_report(flow, "running", read_part))
    return starter.change(flow.version, *updates)


def _report(flow: Flow, outcome: Outcome, read_part: ReadPart) -> FlowUpdate:
    """The update that counts this outcome in the enclosing flow. A retry undoes an earlier end."""
    before = flow.state.outcome
    counts = ENDINGS.get(outcome, Counts()) + ENDINGS.get(before, Counts()) * -1
    parts: dict[str, bytes | None] = {}
    if "failed" in (before, outcome):
        parts[FAILED + flow.id] = b"" if outcome == "failed" else None
    if outcome == "done" and (result := result_of(flow, read_part)):
        parts[RESULT + flow.id] = result
    return FlowUpdate(flow.parent, counts, parts)
