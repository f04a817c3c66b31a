"""Listing, showing and cancelling jobs, over every store that the configuration names."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from tickd.app.by_id import cancel_jobs
from tickd.flows.advancing import cancel_flow
from tickd.flows.state import Flow, read_flow
from tickd.flows.status import failed_jobs, status_of_flow
from tickd.model.errors import TickdError
from tickd.model.job import StoredJob, StoredState
from tickd.model.job_status import JobStatus, status_of
from tickd.model.payload import payload_or_blank, plain_arguments
from tickd.model.text import printable, redact
from tickd.operations.installation import Installation
from tickd.operations.job_ids import completed_id
from tickd.stores.contract import Store

_LIVE: tuple[StoredState, ...] = ("running", "ready", "delayed")
KEPT_IN: dict[str, tuple[StoredState, ...]] = {
    **{state: (state,) for state in _LIVE},
    "failed": ("failed",),
    "done": ("ended",),
    "cancelled": ("ended",),
    "expired": ("ready", "delayed", "ended"),
}
"""For each state that can be listed, where a store has such jobs."""
_CANCEL_AT_ONCE = 500
_FAILURES_SHOWN = 10


class KnownJob(NamedTuple):
    """`store` is safe to show."""

    store: str
    stored: StoredJob
    status: JobStatus

    @property
    def arguments(self) -> tuple[list[Any], dict[str, Any]] | tuple[None, None]:
        """They are not kept once a job has ended."""
        payload = self.stored.payload
        return plain_arguments(payload_or_blank(payload)) if payload else (None, None)


class KnownFlow(NamedTuple):
    store: str
    flow: Flow
    status: JobStatus
    failed_jobs: list[str]
    """The first few."""


def listed(installation: Installation, queue: str, state: str, job: str) -> Iterator[KnownJob]:
    """Without a state: those that run, then those that are ready, then the delayed ones."""
    for kept_in in KEPT_IN[state] if state else _LIVE:
        for url, store in installation.job_stores().items():
            for stored, status in _matching(store, kept_in, queue, job):
                if state in ("", status.state):
                    yield KnownJob(redact(url), stored, status)


def shown(installation: Installation, job_id: str) -> KnownJob | KnownFlow:
    url, store, found = _find(installation, job_id)
    if isinstance(found, StoredJob):
        return KnownJob(redact(url), found, status_of(found))
    failed = list(islice(failed_jobs(store, found.id), _FAILURES_SHOWN))
    return KnownFlow(redact(url), found, status_of_flow(store, found), failed)


def cancel(installation: Installation, ids: Sequence[str]) -> tuple[Counter[str], list[str]]:
    """How many of each kind were cancelled, and the ids of those that had ended.

    A wrong id cancels none.
    """
    found = {it.id: (store, it) for _, store, it in (_find(installation, i) for i in ids)}
    cancelled, ended = Counter[str](), []
    for store, it in found.values():
        if isinstance(it, StoredJob) and cancel_jobs(store, [it]):
            cancelled["job"] += 1
        elif isinstance(it, Flow) and cancel_flow(store, it.id, math.inf):
            cancelled[it.state.kind] += 1
        else:
            ended.append(it.id)
    return cancelled, ended


def cancel_matching(installation: Installation, queue: str, job: str) -> int:
    """In the order that jobs move, so that one which starts meanwhile is not missed."""
    count = 0
    for store in installation.job_stores().values():
        for state in reversed(_LIVE):
            jobs = (stored for stored, _ in _matching(store, state, queue, job))
            while batch := list(islice(jobs, _CANCEL_AT_ONCE)):
                count += len(cancel_jobs(store, batch))
    return count


def _matching(
    store: Store, state: StoredState, queue: str, job: str
) -> Iterator[tuple[StoredJob, JobStatus]]:
    for stored in store.lookup.listed(state, queue):
        status = status_of(stored)
        if queue in ("", status.queue) and job in ("", status.job):
            yield stored, status


def _job_or_flow(store: Store, its_id: str) -> StoredJob | Flow | None:
    return store.lookup.find(its_id) or (
        read_flow(store.flows, its_id) if its_id.isalnum() else None
    )


def _find(installation: Installation, job_id: str) -> tuple[str, Store, StoredJob | Flow]:
    stores = installation.job_stores()
    for url, store in stores.items():
        if found := _job_or_flow(store, job_id):
            return url, store, found
    whole = completed_id(stores, job_id, lambda store, id_: bool(_job_or_flow(store, id_)))
    if whole:
        return _find(installation, whole)
    raise TickdError(
        f'there is no job "{printable(job_id)}"; one that has succeeded is known only while its '
        "result is kept"
    )
