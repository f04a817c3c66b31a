"""The jobs that a cancel takes along, since a chain or batch stops with one of its members.

This foresees what `flows/stopping.py` will do, and afterwards looks at what it has done. Callbacks
are not counted.
"""

import math
from collections.abc import Iterable, Iterator, Set

from tickd.flows.advancing import advance
from tickd.flows.plan import decode_later, jobs_in
from tickd.flows.state import (
    LINK,
    MEMBERS,
    Flow,
    Member,
    decode_members,
    read_flow,
    read_parts,
    with_ancestors,
)
from tickd.flows.stopping import has_started
from tickd.model.job import StoredJob
from tickd.model.job_status import status_of
from tickd.model.payload import payload_or_blank
from tickd.operations.jobs import LIVE
from tickd.stores.contract import Store

_PAGE = 20


class TakenAlong:
    """Tell it what is to be cancelled, before that is done."""

    def __init__(self, store: Store) -> None:
        self.is_certain = True
        """False if a flow goes on for a while, so that some of the jobs may yet start."""
        self._store = store
        self._stopped: set[str] = set()
        self._queued: set[str] = set()
        self._later_links: dict[str, int] = {}
        """By chain: how many jobs its links have that are not queued yet."""

    def __contains__(self, job_id: str) -> bool:
        return job_id in self._queued

    def add_jobs(self, jobs: Iterable[StoredJob]) -> None:
        for job in jobs:
            membership = payload_or_blank(job.payload).membership
            if membership and membership.flow and job.state in LIVE:
                self.is_certain &= job.state != "running"
                self._stop_around(job.id, membership.flow)

    def add_flow(self, flow: Flow) -> None:
        if flow.outcome == "running":
            self._take_all_of(flow)
            self._stop_around(flow.id, flow.parent)

    def foreseen(self, chosen: Set[str]) -> int:
        return len(self._queued - chosen) + sum(self._later_links.values())

    def counted(self, chosen: Set[str]) -> tuple[int, int]:
        """After the cancel: how many have gone, and how many may follow when running jobs end."""
        advance(self._store, self._stopped, math.inf)
        states = [status_of(self._store.lookup.find(id_)).state for id_ in self._queued - chosen]
        gone, to_follow = states.count("cancelled"), sum(state in LIVE for state in states)
        for chain_id, count in self._later_links.items():
            if (chain := read_flow(self._store.flows, chain_id)) and chain.is_stopped:
                gone += count
            elif chain and chain.outcome == "running":
                to_follow += count
        return gone, to_follow

    def _stop_around(self, inner: str, flow_id: str) -> None:
        """A member that does not succeed fails each flow around it, in the end."""
        if flow_id in self._stopped:
            return
        for flow in with_ancestors(self._store.flows, read_flow(self._store.flows, flow_id)):
            if flow.id in self._stopped or flow.is_stopped:
                return
            self._stopped.add(flow.id)
            if flow.state.kind == "chain":
                self._take_later_links(flow)
            elif flow.state.allow_failures:
                self.is_certain = False
            else:
                for member in self._members(flow):
                    if member.id != inner and not has_started(self._store, member):
                        self._take(member)
            inner = flow.id

    def _take(self, member: Member) -> None:
        if not member.is_flow:
            self._queued.add(member.id)
        elif (flow := read_flow(self._store.flows, member.id)) and flow.outcome == "running":
            self._take_all_of(flow)

    def _take_all_of(self, flow: Flow) -> None:
        self._take_later_links(flow)
        for member in self._members(flow):
            if member.is_flow or status_of(self._store.lookup.find(member.id)).state in LIVE:
                self._take(member)

    def _take_later_links(self, flow: Flow) -> None:
        links = read_parts(self._store.flows, flow.id, LINK, _PAGE) if flow.state.links else ()
        if count := sum(jobs_in(decode_later(data)) for _, data in links):
            self._later_links[flow.id] = count

    def _members(self, flow: Flow) -> Iterator[Member]:
        if flow.state.link:
            yield flow.state.link
        else:
            for _, page in read_parts(self._store.flows, flow.id, MEMBERS, _PAGE):
                yield from decode_members(page)
