"""Listing and showing jobs, over every store that the configuration names."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from tickd.flows.state import Flow, read_flow
from tickd.flows.status import failed_jobs, status_of_flow
from tickd.model.errors import TickdError
from tickd.model.job import STEP, StoredJob, StoredState
from tickd.model.job_status import JobStatus, status_of
from tickd.model.payload import payload_or_blank, plain_arguments
from tickd.model.text import printable, redact
from tickd.operations.installation import Installation
from tickd.operations.job_ids import completed_id
from tickd.operations.selection import Selection
from tickd.stores.contract import Store

LIVE: tuple[StoredState, ...] = ("running", "ready", "delayed")
KEPT_IN: dict[str, tuple[StoredState, ...]] = {
    **{state: (state,) for state in LIVE},
    "failed": ("failed",),
    "done": ("ended",),
    "cancelled": ("ended",),
    "expired": ("ready", "delayed", "ended"),
}
"""For each state that can be listed, where a store has such jobs."""
_FAILURES_SHOWN = 10


class NoSuchJob(TickdError):
    pass


class KnownJob(NamedTuple):
    store: Store
    store_name: str
    stored: StoredJob
    status: JobStatus

    @property
    def arguments(self) -> tuple[list[Any], dict[str, Any]] | tuple[None, None]:
        """They are not kept once a job has ended."""
        payload = self.stored.payload
        return plain_arguments(payload_or_blank(payload)) if payload else (None, None)

    @property
    def steps(self) -> dict[str, bytes]:
        """The results of those that have finished, by name."""
        fields = sorted(self.stored.record.items())
        return {name.removeprefix(STEP): data for name, data in fields if name.startswith(STEP)}

    @property
    def flow(self) -> str | None:
        """The chain or batch that it belongs to."""
        membership = payload_or_blank(self.stored.payload).membership
        return (membership.flow or membership.batch) if membership else None


class KnownFlow(NamedTuple):
    store: Store
    store_name: str
    flow: Flow
    status: JobStatus
    failed_jobs: list[str]
    """The first few."""


def listed(installation: Installation, state: str, selection: Selection) -> Iterator[KnownJob]:
    """Without a state: those that run, then those that are ready, then the delayed ones."""
    for kept_in in KEPT_IN[state] if state else LIVE:
        jobs = stored_as(installation, kept_in, selection)
        yield from (job for job in jobs if state in ("", job.status.state))


def stored_as(
    installation: Installation, state: StoredState, selection: Selection
) -> Iterator[KnownJob]:
    """As the queues count them: a job that has expired is ready until something removes it."""
    for url, store in installation.job_stores().items():
        name = redact(url)
        for stored in matching(store, state, selection):
            yield KnownJob(store, name, stored, status_of(stored))


def shown(installation: Installation, job_id: str) -> KnownJob | KnownFlow:
    url, store, found = find(installation, job_id)
    if isinstance(found, StoredJob):
        return KnownJob(store, redact(url), found, status_of(found))
    failed = list(islice(failed_jobs(store, found.id), _FAILURES_SHOWN))
    return KnownFlow(store, redact(url), found, status_of_flow(store, found), failed)


def matching(store: Store, state: StoredState, selection: Selection) -> Iterator[StoredJob]:
    if state == "ended" and selection.looks_at_arguments:
        return
    for stored in store.lookup.listed(state, selection.queue, selection.store_words()):
        if state == "ended":  # Only its result says what it was.
            status = status_of(stored)
            if selection.queue in ("", status.queue) and selection.job in ("", status.job):
                yield stored
        elif selection.allows(stored.id) and selection.matches(stored.payload, stored.error):
            yield stored


def _job_or_flow(store: Store, its_id: str) -> StoredJob | Flow | None:
    return store.lookup.find(its_id) or (
        read_flow(store.flows, its_id) if its_id.isalnum() else None
    )


def find(installation: Installation, job_id: str) -> tuple[str, Store, StoredJob | Flow]:
    stores = installation.job_stores()
    for url, store in stores.items():
        if found := _job_or_flow(store, job_id):
            return url, store, found
    whole = completed_id(stores, job_id, lambda store, id_: bool(_job_or_flow(store, id_)))
    if whole:
        return find(installation, whole)
    raise NoSuchJob(
        f'there is no job "{printable(job_id)}"; one that has succeeded is known only while its '
        "result is kept"
    )
