"""A flow before it starts: a tree whose leaves are jobs."""

from collections.abc import Iterator

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from tickd.flows.state import Member
from tickd.model.ids import new_ids, undelayed
from tickd.model.job import NewJob


class PlannedJob(Struct, frozen=True, omit_defaults=True, tag="job", gc=False):
    """Its delay, and the times in its payload, count from when it is queued."""

    job: NewJob
    name: str
    keeps_result: bool = False
    not_before: float = 0.0

    @property
    def id(self) -> str:
        return self.job.id


class PlannedChain(Struct, frozen=True, tag="chain"):
    id: str
    links: "list[Plan]"


class PlannedBatch(Struct, frozen=True, tag="batch"):
    id: str
    members: "list[Plan]"
    callbacks: "dict[str, Plan]"
    allow_failures: bool


Plan = PlannedJob | PlannedChain | PlannedBatch


class InPieces(Struct, frozen=True, tag="pieces"):
    """What a flow keeps in place of the plan of a large link or callback."""

    member: Member
    state: bytes
    members: int
    jobs: int
    kept_by: str
    pieces: int

    @property
    def id(self) -> str:
        return self.member.id


def encode_plan(plan: Plan | InPieces) -> bytes:
    return msgspec.json.encode(plan)


def decode_plan(data: bytes) -> Plan:
    plan: Plan = msgspec.json.decode(data, type=Plan)
    return plan


def decode_later(data: bytes) -> Plan | InPieces:
    """A link or a callback that has not started."""
    later: Plan | InPieces = msgspec.json.decode(data, type=Plan | InPieces)
    return later


def jobs_in(plan: Plan | InPieces) -> int:
    """At any depth, and without callbacks."""
    if isinstance(plan, InPieces):
        return plan.jobs
    if isinstance(plan, PlannedJob):
        return 1
    return sum(map(jobs_in, plan.links if isinstance(plan, PlannedChain) else plan.members))


def nodes_of(plan: Plan) -> Iterator[Plan]:
    """The plan and everything inside it, in the order in which they are written."""
    yield plan
    if isinstance(plan, PlannedChain):
        for link in plan.links:
            yield from nodes_of(link)
    elif isinstance(plan, PlannedBatch):
        for member in (*plan.members, *plan.callbacks.values()):
            yield from nodes_of(member)


def with_new_ids(plan: Plan, own_id: str) -> Plan:
    """A copy with new ids, for each dispatch of a schedule's template."""
    inside = new_ids(sum(1 for _ in nodes_of(plan)) - 1, after=own_id)
    return _renamed(plan, iter([own_id, *inside]))


def _renamed(plan: Plan, ids: Iterator[str]) -> Plan:
    if isinstance(plan, PlannedJob):
        job_id = next(ids) if plan.job.delay or plan.not_before else undelayed(next(ids))
        return replace(plan, job=replace(plan.job, id=job_id))
    if isinstance(plan, PlannedChain):
        return PlannedChain(next(ids), [_renamed(link, ids) for link in plan.links])
    return PlannedBatch(
        next(ids),
        [_renamed(member, ids) for member in plan.members],
        {name: _renamed(callback, ids) for name, callback in plan.callbacks.items()},
        plan.allow_failures,
    )
