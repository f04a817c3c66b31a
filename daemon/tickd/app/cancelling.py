"""Ending jobs from outside a worker."""

from collections.abc import Iterable
from contextlib import suppress

from tickd.flows.advancing import advance
from tickd.flows.state import FlowStore
from tickd.model.errors import StoreError
from tickd.model.job import StoredJob
from tickd.model.job_outcomes import KEEP_DROPPED, dropped_result
from tickd.model.job_status import is_expired
from tickd.model.payload import payload_or_blank


def cancel_jobs(store: FlowStore, jobs: Iterable[StoredJob]) -> list[str]:
    """Return the ids that were cancelled. A job that has expired is recorded as expired instead."""
    results, expired, flows = {}, set(), set()
    for job in jobs:
        if job.state not in ("failed", "ended"):
            if is_expired(job):
                expired.add(job.id)
            payload = payload_or_blank(job.payload)
            results[job.id] = dropped_result(
                job, payload, "expired" if job.id in expired else "cancelled"
            )
            if payload.membership and payload.membership.flow:
                flows.add(payload.membership.flow)
    ended = store.lookup.cancel(results, KEEP_DROPPED) if results else []
    with suppress(StoreError):  # The cancel is stored, and a supervisor will advance the flows.
        advance(store, flows)
    return [job_id for job_id in ended if job_id not in expired]


def drop_if_expired(store: FlowStore, job_id: str) -> bool:
    if (job := store.lookup.find(job_id)) and is_expired(job):
        cancel_jobs(store, [job])
        return True
    return False
