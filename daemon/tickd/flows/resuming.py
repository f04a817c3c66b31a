"""Resuming a flow: retrying its failed jobs, and reviving those that a failure has cancelled.

Each step leaves the flows in order, so a resume that is interrupted can simply be repeated.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from msgspec.structs import replace

from tickd.flows.advancing import advance
from tickd.flows.plan import decode_plan
from tickd.flows.stalling import Stalls, stall_in_words
from tickd.flows.starting import Starter
from tickd.flows.state import (
    MEMBERS,
    PASSED,
    Flow,
    State,
    decode_members,
    encode,
    read_flows,
    read_parts,
)
from tickd.model.errors import TickdError
from tickd.model.flow import FAILED, STOPPED, Counts, FlowChange, FlowUpdate, stopped_job
from tickd.model.job import parked_behind_first
from tickd.model.payload import marked_afresh
from tickd.stores.contract import BULK, Store

_PAGE = 200


@dataclass(eq=False)
class Resumer:
    _store: Store
    retried: int = 0
    revived: set[str] = field(default_factory=set)
    """A flow that was added to a stopped batch counts as one."""

    def resume(self, ids: Sequence[str]) -> None:
        """Inner flows go first, so that each flow is resumed with its members' true counts."""
        self._advance(ids)  # What a failure is still to cancel must be cancelled to be revived.
        found = read_flows(self._store.flows, ids)
        flows = [flow for flow in found if not flow.is_cancelled_by_hand]
        for inner in _in_pages((i for flow in flows for i in self._inner_flows(flow)), _PAGE):
            self.resume(inner)
        self._revive([flow.id for flow in flows if _was_hit(flow)])
        self._retry(i for f in flows if f.counts.failed for i in self._ids_in_parts(f, FAILED))
        self._retry(callback for flow in flows for callback in flow.state.queued)
        self._advance(ids)

    def _inner_flows(self, flow: Flow) -> Iterator[str]:
        """All of them, since one that still runs has not told of a failure inside it."""
        yield from flow.state.queued
        if link := flow.state.link:
            yield from self._ids_in_parts(flow, PASSED) if flow.counts.total > 1 else ()
            yield from [link.id] if link.is_flow else ()
        else:
            for _, page in read_parts(self._store.flows, flow.id, MEMBERS, 10):
                yield from (member.id for member in decode_members(page) if member.is_flow)

    def _ids_in_parts(self, flow: Flow, prefix: str) -> list[str]:
        parts = read_parts(self._store.flows, flow.id, prefix, BULK)
        return [key.removeprefix(prefix) for key, _ in parts]

    def _retry(self, ids: Iterable[str]) -> None:
        """The store passes over what is not a failed job."""
        self.retried += sum(map(self._store.failures.retry, _in_pages(ids, BULK)))

    def _revive(self, ids: Sequence[str]) -> None:
        while changes := list(filter(None, map(self._revival, read_flows(self._store.flows, ids)))):
            self._store.flows.change(changes)
            ids = [change.updates[0].id for change in changes]

    def _revival(self, flow: Flow) -> FlowChange | None:
        """The change that queues one page of the flow's stopped members, if any is needed."""
        if flow.is_cancelled_by_hand:
            return None
        flows = self._store.flows
        stopped = flows.parts(flow.id, STOPPED, limit=_PAGE) if flow.counts.cancelled else []
        state = _resumed_state(flow, is_last_page=len(stopped) < _PAGE)
        if state == flow.state and not stopped:
            return None
        members = {key.removeprefix(STOPPED): part for key, part in stopped}
        self.revived.update(members)
        # A member that was added after the failure has never been queued, and is kept as its plan.
        plans = [decode_plan(part) for part in members.values() if part.startswith(b"{")]
        jobs = [stopped_job(flow.id, *each) for each in members.items() if each[1].startswith(b"[")]
        jobs = [replace(job, payload=marked_afresh(job.payload)) for job in jobs]
        starter = Starter(was_resumed=True)
        parts = starter.start_members(flow.id, plans) | {key: None for key, _ in stopped}
        counts = Counts(pending=len(members), cancelled=-len(members))
        update = FlowUpdate(flow.id, counts, parts, encode(state), due_in=0.0)
        change = starter.change(flow.version, update)
        return replace(change, jobs=[*parked_behind_first(jobs), *change.jobs])

    def _advance(self, ids: Sequence[str]) -> None:
        advance(self._store, ids, math.inf, stalls := Stalls())
        for stall in stalls.items():
            raise TickdError(stall_in_words(*stall))


def _was_hit(flow: Flow) -> bool:
    return bool(flow.counts.unsuccessful or flow.state.is_cancelled)


def _resumed_state(flow: Flow, is_last_page: bool) -> State:
    state = replace(flow.state, was_resumed=True)
    if state.is_cancelled and is_last_page:  # It had not started, so it begins as if it were new.
        return replace(state, is_cancelled=False, is_revivable=False, stopped_up_to="")
    if state.kind == "batch" and flow.is_stopped and not state.is_cancelled:
        return replace(state, allow_failures=True)  # Else it would cancel its members again.
    return state


def _in_pages(ids: Iterable[str], size: int) -> Iterator[list[str]]:
    rest = iter(ids)
    while page := list(islice(rest, size)):
        yield page
