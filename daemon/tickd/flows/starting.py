"""Starting a plan: the jobs to queue and the flows to make."""

import time
from collections.abc import Sequence

from msgspec.structs import replace

from tickd.flows.pieces import PIECE_SIZE, cut_into_pieces, decode_piece
from tickd.flows.plan import (
    InPieces,
    Plan,
    PlannedBatch,
    PlannedChain,
    PlannedJob,
    encode_plan,
    jobs_in,
)
from tickd.flows.state import (
    CALLBACK,
    FORMAT,
    MEMBERS,
    PLAIN_FORMAT,
    Flow,
    FlowStore,
    Member,
    Starting,
    State,
    decode_state,
    encode,
    link_key,
    piece_key,
    read_part,
)
from tickd.model.flow import Counts, FlowChange, FlowUpdate
from tickd.model.job import Membership, NewJob, parked_behind_first
from tickd.model.payload import from_template, marked_afresh

PAGE = 500

Parts = dict[str, bytes | None]


class Starter:
    """Gathers the jobs and the new flows that go into one change.

    What a flow starts after it `was_resumed` runs under today's code, as its retried jobs do.
    """

    def __init__(self, was_resumed: bool = False) -> None:
        self._was_resumed = was_resumed
        self._updates: list[FlowUpdate] = []
        self._jobs: list[tuple[PlannedJob, Membership]] = []

    def change(self, version: int | None, *first: FlowUpdate) -> FlowChange:
        jobs = [_new_job(*job, self._was_resumed) for job in self._jobs]
        return FlowChange(version, [*first, *reversed(self._updates)], parked_behind_first(jobs))

    def start(self, plan: Plan | InPieces, membership: Membership) -> Member:
        if isinstance(plan, PlannedJob):
            self._jobs.append((plan, membership))
            return Member(plan.id, plan.id, plan.name, plan.job.queue, plan.keeps_result)
        if isinstance(plan, PlannedChain):
            return self._start_chain(plan, membership)
        if isinstance(plan, PlannedBatch):
            return self._start_batch(plan, membership)
        starting = Starting(plan.kept_by, plan.pieces, previous=membership.previous)
        state = replace(decode_state(plan.state), v=FORMAT, starting=starting)
        self._make(plan.id, state, plan.members, {})
        return plan.member

    def start_members(
        self, batch: str, members: Sequence[Plan], previous: tuple[str, str] | None = None
    ) -> Parts:
        """Returns the batch's new parts."""
        inside = Membership(batch, previous=previous)
        started = [self.start(member, inside) for member in members]
        pages = (started[at : at + PAGE] for at in range(0, len(started), PAGE))
        return {MEMBERS + page[0].id: encode(page) for page in pages}

    def _start_chain(self, plan: PlannedChain, membership: Membership) -> Member:
        links, outside = plan.links, _outside(membership)
        first = self.start(links[0], membership.as_link_of(plan.id)) if links else None
        parts: Parts = {}
        for at in range(1, len(links)):
            parts |= _for_later(plan.id, link_key(at), links[at], outside.as_link_of(plan.id))
        state = State(PLAIN_FORMAT, "chain", outside, links=len(links), link=first)
        self._make(plan.id, state, len(links[:1]), parts)
        return replace(first, id=plan.id, has_result=True) if first else Member(plan.id, "")

    def _start_batch(self, plan: PlannedBatch, membership: Membership) -> Member:
        parts = self.start_members(plan.id, plan.members, membership.previous)
        for name, callback in plan.callbacks.items():
            parts |= _for_later(plan.id, CALLBACK + name, callback, as_callback_of(plan.id))
        state = State(PLAIN_FORMAT, "batch", _outside(membership), callbacks=tuple(plan.callbacks))
        state = replace(state, allow_failures=plan.allow_failures)
        self._make(plan.id, state, len(plan.members), parts)
        return Member(plan.id, "")

    def _make(self, flow: str, state: State, members: int, parts: Parts) -> None:
        due_in = 0.0 if state.starting or not members else None
        data = encode(replace(state, was_resumed=True) if self._was_resumed else state)
        self._updates.append(FlowUpdate(flow, Counts(members, members), parts, data, due_in))


def first_change(plan: PlannedChain | PlannedBatch) -> FlowChange:
    """What a dispatch stores."""
    starter = Starter()
    starter.start(plan, Membership())
    return starter.change(0)


def next_piece(store: FlowStore, flow: Flow, starting: Starting) -> FlowChange:
    key, done = piece_key(flow.id, starting.done), starting.done + 1
    if done < starting.pieces:
        state = replace(flow.state, starting=replace(starting, done=done))
    else:
        state = replace(flow.state, v=PLAIN_FORMAT, starting=None)
    updates = [
        FlowUpdate(flow.id, state=encode(state), due_in=0.0),
        FlowUpdate(starting.kept_by, parts={key: None}),
    ]
    jobs = []
    for item in decode_piece(read_part(store.flows, starting.kept_by, key)):
        if isinstance(item, FlowUpdate):
            updates.append(item)
        else:
            plan, membership = item[0], replace(item[1], previous=starting.previous)
            jobs.append(_new_job(plan, membership, state.was_resumed))
    return FlowChange(flow.version, updates, parked_behind_first(jobs))


def as_callback_of(batch: str) -> Membership:
    return Membership(other_batch=batch, is_callback=True)


def _for_later(flow: str, key: str, plan: Plan, membership: Membership) -> Parts:
    """The parts in which a flow keeps a link or a callback until its turn."""
    if len(whole := encode_plan(plan)) <= PIECE_SIZE or isinstance(plan, PlannedJob):
        return {key: whole}
    starter = Starter()
    member = starter.start(plan, membership)
    updates = starter._updates[::-1]
    pieces = enumerate(cut_into_pieces(updates, starter._jobs))
    parts: Parts = {piece_key(plan.id, number): piece for number, piece in pieces}
    own = updates[0]
    outline = InPieces(member, own.state, own.counts.total, jobs_in(plan), flow, len(parts))
    return parts | {key: encode_plan(outline)}


def _new_job(plan: PlannedJob, membership: Membership, afresh: bool) -> NewJob:
    job = plan.job
    delay = max(plan.not_before - time.time(), 0.0) if plan.not_before else job.delay
    payload = from_template(marked_afresh(job.payload) if afresh else job.payload, membership)
    return replace(job, payload=payload, delay=delay, flow=membership.flow, hidden=True)


def _outside(membership: Membership) -> Membership:
    """The membership to store in a flow's state. Only its first jobs need the previous result."""
    return replace(membership, previous=None, previous_result=b"")
