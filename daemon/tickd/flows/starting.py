"""Starting a plan: the jobs to queue and the flows to make."""

import time
from collections.abc import Sequence

from msgspec.structs import replace

from tickd.flows.plan import Plan, PlannedBatch, PlannedChain, PlannedJob, encode_plan
from tickd.flows.state import CALLBACK, FORMAT, MEMBERS, Member, State, encode, link_key
from tickd.model.flow import Counts, FlowChange, FlowUpdate
from tickd.model.job import Membership, NewJob, parked_behind_first
from tickd.model.payload import from_template

PAGE = 500


class Starter:
    """Gathers the jobs and the new flows that go into one change."""

    def __init__(self) -> None:
        self._updates: list[FlowUpdate] = []
        self._jobs: list[NewJob] = []

    def change(self, version: int | None, *first: FlowUpdate) -> FlowChange:
        updates = [*first, *reversed(self._updates)]
        return FlowChange(version, updates, parked_behind_first(self._jobs))

    def start(self, plan: Plan, membership: Membership) -> Member:
        if isinstance(plan, PlannedJob):
            return self._queue(plan, membership)
        if isinstance(plan, PlannedChain):
            return self._start_chain(plan, membership)
        return self._start_batch(plan, membership)

    def start_members(
        self, batch: str, members: Sequence[Plan], previous: tuple[str, str] | None = None
    ) -> dict[str, bytes | None]:
        """Returns the batch's new parts."""
        inside = Membership(batch, previous=previous)
        started = [self.start(member, inside) for member in members]
        pages = (started[at : at + PAGE] for at in range(0, len(started), PAGE))
        return {MEMBERS + page[0].id: encode(page) for page in pages}

    def _queue(self, plan: PlannedJob, membership: Membership) -> Member:
        job = plan.job
        delay = max(plan.not_before - time.time(), 0.0) if plan.not_before else job.delay
        payload = from_template(job.payload, membership)
        self._jobs.append(
            replace(job, payload=payload, delay=delay, flow=membership.flow, hidden=True)
        )
        return Member(job.id, job.id, plan.name, job.queue, plan.keeps_result)

    def _start_chain(self, plan: PlannedChain, membership: Membership) -> Member:
        links = plan.links
        first = self.start(links[0], membership.as_link_of(plan.id)) if links else None
        state = State(FORMAT, "chain", _outside(membership), links=len(links), link=first)
        later = {link_key(at): encode_plan(links[at]) for at in range(1, len(links))}
        self._make(plan.id, state, len(links[:1]), dict(later))
        return replace(first, id=plan.id, has_result=True) if first else Member(plan.id, "")

    def _start_batch(self, plan: PlannedBatch, membership: Membership) -> Member:
        parts = self.start_members(plan.id, plan.members, membership.previous)
        parts |= {CALLBACK + name: encode_plan(each) for name, each in plan.callbacks.items()}
        state = State(FORMAT, "batch", _outside(membership), allow_failures=plan.allow_failures)
        self._make(
            plan.id, replace(state, callbacks=tuple(plan.callbacks)), len(plan.members), parts
        )
        return Member(plan.id, "")

    def _make(self, flow: str, state: State, members: int, parts: dict[str, bytes | None]) -> None:
        due_in = None if members else 0.0
        self._updates.append(
            FlowUpdate(flow, Counts(members, members), parts, encode(state), due_in)
        )


def _outside(membership: Membership) -> Membership:
    """The membership to store in a flow's state. Only its first jobs need the previous result."""
    return replace(membership, previous=None, previous_result=b"")


def first_change(plan: PlannedChain | PlannedBatch) -> FlowChange:
    """What a dispatch stores."""
    starter = Starter()
    starter.start(plan, Membership())
    return starter.change(0)
