"""What stands in for the store in an app's tests: it records jobs, and runs none."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from tickd.app.registry import registry
from tickd.app.stand_in_flows import StandInFlows
from tickd.flows.advancing import advance_any
from tickd.flows.plan import PlannedBatch, PlannedChain, PlannedJob, nodes_of
from tickd.flows.starting import first_change
from tickd.model.errors import TickdError
from tickd.model.job import Claim, NewJob, StoredJob
from tickd.model.payload import read_payload


@dataclass(frozen=True)
class Dispatch:
    """One dispatch, with its arguments as a worker would get them."""

    job: str
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    queue: str
    delay: float
    headers: dict[str, Any] = field(default_factory=dict)


class StandIn:
    app_transactions = None

    def __init__(self) -> None:
        self.jobs = self.lookup = self
        self.flows = StandInFlows(self._queue)
        self.dispatches: list[Dispatch] = []
        self._stored: dict[str, StoredJob] = {}

    def push(self, jobs: Sequence[NewJob]) -> list[str]:
        for job in jobs:
            self._store(job)
            self.dispatches.append(dispatch_of(job))
        return [job.id for job in jobs]

    async def apush(self, jobs: Sequence[NewJob]) -> list[str]:
        return self.push(jobs)

    def start_flow(self, plan: PlannedChain | PlannedBatch) -> None:
        """No job will run, so the later links and the callbacks are recorded now too."""
        jobs = (node.job for node in nodes_of(plan) if isinstance(node, PlannedJob))
        self.dispatches += map(dispatch_of, jobs)
        self.flows.change([first_change(plan)])
        advance_any(self, math.inf)

    async def astart_flow(self, plan: PlannedChain | PlannedBatch) -> None:
        self.start_flow(plan)

    def find(self, job_id: str) -> StoredJob | None:
        return self._stored.get(job_id)

    def alias(self, ids: Mapping[str, str], seconds: float) -> None:
        """No job is a duplicate here, so none needs an alias."""

    def result(self, job_id: str) -> bytes:
        if not ((job := self.find(job_id)) and job.result):
            raise TickdError("the job has not run to its end; use tickd.testing.inline()")
        return job.result

    def cancel(
        self, results: Mapping[str, bytes], keep: float, only_unstarted: bool = False
    ) -> list[str]:
        jobs = filter(None, map(self.find, results))
        live = [job for job in jobs if job.state not in ("failed", "ended")]
        ids = [job.id for job in live if not (only_unstarted and job.attempt)]
        for job_id in ids:
            self._update(job_id, state="ended", result=results[job_id])
            self.flows.count_ending(job_id, "cancelled")
        return ids

    def write_record(self, claim: Claim, fields: Mapping[str, bytes]) -> bool:
        self._update(claim.id, record={**self._stored[claim.id].record, **fields})
        return True

    def _queue(self, job: NewJob) -> None:
        """Take a job that a flow has queued."""
        self._store(job)

    def _store(self, job: NewJob) -> None:
        stored = StoredJob(job.id, "ready", job.queue, job.payload, due=time.time() + job.delay)
        self._stored[job.id] = replace(stored, state="delayed") if job.delay else stored

    def _update(self, job_id: str, **fields: object) -> None:
        self._stored[job_id] = replace(self._stored[job_id], **fields)


def dispatch_of(job: NewJob) -> Dispatch:
    payload = read_payload(job.payload)
    args, kwargs = registry[payload.job]._signature().decode(payload.args, payload.kwargs)
    return Dispatch(payload.job, tuple(args), kwargs, job.queue, job.delay, payload.headers or {})
