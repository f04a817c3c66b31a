"""Listing, showing and cancelling jobs, over every store that the configuration names."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from tickd.app.by_id import cancel_jobs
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


def listed(installation: Installation, queue: str, state: str, job: str) -> Iterator[KnownJob]:
    """Without a state: those that run, then those that are ready, then the delayed ones."""
    for kept_in in KEPT_IN[state] if state else _LIVE:
        for url, store in installation.job_stores().items():
            for stored, status in _matching(store, kept_in, queue, job):
                if state in ("", status.state):
                    yield KnownJob(redact(url), stored, status)


def shown(installation: Installation, job_id: str) -> KnownJob:
    url, _, stored = _find(installation, job_id)
    return KnownJob(redact(url), stored, status_of(stored))


def cancel(installation: Installation, ids: Sequence[str]) -> tuple[int, list[str]]:
    """How many were cancelled, and the ids of those that had ended. A wrong id cancels none."""
    found = {job.id: (store, job) for _, store, job in (_find(installation, i) for i in ids)}
    ended = [id_ for id_, (store, job) in found.items() if not cancel_jobs(store.lookup, [job])]
    return len(found) - len(ended), ended


def cancel_matching(installation: Installation, queue: str, job: str) -> int:
    """In the order that jobs move, so that one which starts meanwhile is not missed."""
    count = 0
    for store in installation.job_stores().values():
        for state in reversed(_LIVE):
            jobs = (stored for stored, _ in _matching(store, state, queue, job))
            while batch := list(islice(jobs, _CANCEL_AT_ONCE)):
                count += len(cancel_jobs(store.lookup, batch))
    return count


def _matching(
    store: Store, state: StoredState, queue: str, job: str
) -> Iterator[tuple[StoredJob, JobStatus]]:
    for stored in store.lookup.listed(state, queue):
        status = status_of(stored)
        if queue in ("", status.queue) and job in ("", status.job):
            yield stored, status


def _find(installation: Installation, job_id: str) -> tuple[str, Store, StoredJob]:
    stores = installation.job_stores()
    for url, store in stores.items():
        if job := store.lookup.find(job_id):
            return url, store, job
    whole = completed_id(stores, job_id, lambda store, id_: bool(store.lookup.find(id_)))
    if whole:
        return _find(installation, whole)
    raise TickdError(
        f'there is no job "{printable(job_id)}"; one that has succeeded is known only while its '
        "result is kept"
    )
