"""Listing chains and batches, and what is inside one."""

import heapq
import time
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from tickd.flows.plan import InPieces, PlannedChain, PlannedJob, decode_later
from tickd.flows.state import (
    LINK,
    MEMBERS,
    Flow,
    decode_members,
    decode_state,
    read_flow,
    read_flows,
    read_parts,
    with_ancestors,
)
from tickd.flows.status import status_of_flow
from tickd.model.flow import FAILED
from tickd.model.ids import first_id_at, time_of
from tickd.model.job_outcomes import KEEP_DROPPED
from tickd.model.job_status import JobStatus, status_of
from tickd.model.payload import arguments_text, payload_or_blank
from tickd.operations.installation import Installation
from tickd.stores.contract import Store

_PAGE = 100


class Entry(NamedTuple):
    """A job or a flow in a list. A link that has not started has no status."""

    id: str
    name: str
    status: JobStatus | None = None
    arguments: str = ""


def newest(installation: Installation, skip: int, count: int) -> list[Entry]:
    """The flows that are inside no other. Each is named after its first job."""
    each = (_outermost(store) for store in installation.job_stores().values())
    merged = heapq.merge(*each, key=lambda pair: pair[1].id, reverse=True)
    return [
        Entry(flow.id, _first_job(store, flow), status_of_flow(store, flow))
        for store, flow in islice(merged, skip, skip + count)
    ]


def members(store: Store, flow: Flow, skip: int, count: int) -> list[Entry]:
    """A batch's members. Of a chain, the link that it has got to and those after it."""
    if link := flow.state.link:
        later = islice(read_parts(store.flows, flow.id, LINK, _PAGE), max(skip - 1, 0), None)
        started = [] if skip else [entry(store, flow, link.id, link.job)]
        return [*started, *(_planned(data) for _, data in islice(later, count - len(started)))]
    pages = (decode_members(data) for _, data in read_parts(store.flows, flow.id, MEMBERS, 2))
    wanted = islice((member for page in pages for member in page), skip, skip + count)
    return [entry(store, flow, member.id, member.job) for member in wanted]


def entry(store: Store, around: Flow, its_id: str, name: str = "") -> Entry:
    if job := store.lookup.find(its_id):
        status = status_of(job)
        return Entry(its_id, status.job or name, status, _arguments(job.payload))
    if flow := read_flow(store.flows, its_id):
        return Entry(its_id, flow.state.kind, status_of_flow(store, flow))
    # A job that has succeeded leaves nothing behind, but each other end does for a while.
    if store.flows.parts(around.id, FAILED + its_id):
        return Entry(its_id, name, JobStatus("gone"))
    is_old = time.time() - time_of(its_id) > KEEP_DROPPED
    return Entry(its_id, name, JobStatus("gone" if is_old and around.counts.cancelled else "done"))


def _outermost(store: Store) -> Iterator[tuple[Store, Flow]]:
    before = "~"
    while ids := store.lookup.flow_ids(before, _PAGE):
        flows, before = sorted(read_flows(store.flows, ids), key=lambda f: f.id)[::-1], ids[-1]
        yield from ((store, flow) for flow in flows if not flow.parent)
        if flows and (last := flows[-1]).parent:
            # One dispatch may have made 100,000 flows, whose ids all have its time.
            before = first_id_at(last.id)
            *_, outermost = with_ancestors(store.flows, last)
            if before <= outermost.id < last.id and not outermost.parent:
                yield store, outermost


def _first_job(store: Store, flow: Flow) -> str:
    if flow.state.link:
        return flow.state.link.job
    page = store.flows.parts(flow.id, MEMBERS)
    return decode_members(page[0][1])[0].job if page else ""


def _planned(data: bytes) -> Entry:
    plan = decode_later(data)
    if isinstance(plan, InPieces):
        return Entry(plan.id, decode_state(plan.state).kind)
    if isinstance(plan, PlannedJob):
        return Entry(plan.id, plan.name, None, _arguments(plan.job.payload))
    return Entry(plan.id, "chain" if isinstance(plan, PlannedChain) else "batch")


def _arguments(payload: bytes) -> str:
    return arguments_text(payload_or_blank(payload))
