"""Failed jobs, over every store that the configuration names."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

from tickd.flows.advancing import advance_any
from tickd.flows.status import failed_jobs
from tickd.model.errors import TickdError
from tickd.model.job import Failure, Payload
from tickd.model.payload import payload_or_blank
from tickd.model.text import printable, redact
from tickd.operations.bulk import Tally, in_batches
from tickd.operations.installation import Installation
from tickd.operations.job_ids import completed_id
from tickd.operations.selection import Selection
from tickd.stores.contract import Store

_ADVANCE_FOR = 1.0

Chosen = dict[Store, list[str]]
"""For each store, ids with the oldest first."""


class FailedJob(NamedTuple):
    store: str
    """Safe to show."""
    failure: Failure
    payload: Payload


def listed(installation: Installation, selection: Selection) -> Iterator[FailedJob]:
    """Newest first, and without tracebacks."""

    def of_store(url: str, store: Store) -> Iterator[FailedJob]:
        name = redact(url)
        return (_opened(name, failure) for failure in _matching(store, selection))

    each = (of_store(url, store) for url, store in installation.job_stores().items())
    return heapq.merge(*each, key=lambda job: job.failure.failed_at, reverse=True)


def count(installation: Installation, selection: Selection) -> int:
    stores = installation.job_stores().values()
    if selection.is_whole_queues:
        return sum(store.failures.count(selection.queue) for store in stores)
    return sum(1 for store in stores for _ in _matching(store, selection))


def shown(installation: Installation, job_id: str) -> FailedJob:
    url, _, failure = _find(installation.job_stores(), job_id)
    return _opened(redact(url), failure)


def still_failed(installation: Installation, jobs: Iterable[tuple[str, str]]) -> list[FailedJob]:
    """Of these, which are given by their store's URL and their id."""
    found = ((url, installation.store_at(url).failures.find(job_id)) for url, job_id in jobs)
    return [_opened(redact(url), failure) for url, failure in found if failure]


def by_ids(installation: Installation, ids: Sequence[str]) -> Chosen:
    """Raises for a wrong id, so that nothing is done to the others."""
    stores, found = installation.job_stores(), dict[Store, dict[str, None]]()
    for job_id in ids:
        _, store, failure = _find(stores, job_id)
        found.setdefault(store, {})[failure.id] = None
    return {store: list(own) for store, own in found.items()}


def by_selection(installation: Installation, selection: Selection) -> Chosen:
    """All are chosen before any is retried, since a job may fail again at once."""
    return {store: _ids(store, selection) for store in installation.job_stores().values()}


def by_flow(installation: Installation, flow_id: str) -> Chosen:
    """A flow also counts as failed the jobs that have expired, or have been forgotten since."""
    for store in installation.job_stores().values():
        if flow_id.isalnum() and store.flows.read([flow_id]):
            inside = set(failed_jobs(store, flow_id))
            return {store: [job_id for job_id in store.failures.ids() if job_id in inside]}
    raise TickdError(f'there is no chain or batch "{printable(flow_id)}"')


def retry(chosen: Chosen) -> Iterator[Tally]:
    """A job stays failed if it is unique, and an equal one waits or runs."""
    stayed = 0

    def retry_some(store: Store, ids: Sequence[str]) -> int:
        nonlocal stayed
        if (done := store.failures.retry(ids)) < len(ids):  # Somebody else may have been quicker.
            stayed += min(len(ids) - done, sum(bool(store.failures.find(id_)) for id_ in ids))
        return done

    for tally in in_batches(chosen.items(), retry_some, size_of(chosen)):
        yield tally._replace(stayed=stayed)
    for store in (store for store, ids in chosen.items() if ids):
        advance_any(store, _ADVANCE_FOR)  # So that the flows around them say so at once.


def forget(chosen: Chosen) -> Iterator[Tally]:
    return in_batches(chosen.items(), lambda s, ids: s.failures.forget(ids), size_of(chosen))


def prune(installation: Installation, older_than: float) -> Iterator[Tally]:
    total = None if older_than else count(installation, Selection())
    yield (tally := Tally(total=total))
    for store in installation.job_stores().values():
        while deleted := store.failures.prune(older_than):
            yield (tally := Tally(tally.done + deleted, tally.seen + deleted, total))


def size_of(chosen: Chosen) -> int:
    return sum(map(len, chosen.values()))


def _ids(store: Store, selection: Selection) -> list[str]:
    if not selection.is_whole_queues:
        return [each.id for each in _matching(store, selection)][::-1]
    ids, until = store.failures.ids(selection.queue), selection.failed_until
    newest = store.failures.newest(selection.queue) if until < math.inf else ()
    later = {each.id for each in takewhile(lambda each: each.failed_at > until, newest)}
    return [job_id for job_id in ids if job_id not in later and selection.allows(job_id)]


def _matching(store: Store, selection: Selection) -> Iterator[Failure]:
    for each in store.failures.newest(selection.queue, selection.store_words()):
        is_meant = each.failed_at <= selection.failed_until and selection.allows(each.id)
        if is_meant and selection.matches(each.payload, each.error):
            yield each


def _find(stores: Mapping[str, Store], job_id: str) -> tuple[str, Store, Failure]:
    for url, store in stores.items():
        if failure := store.failures.find(job_id):
            return url, store, failure
    if whole := completed_id(stores, job_id, lambda store, id_: bool(store.failures.find(id_))):
        return _find(stores, whole)
    if job_id.isalnum() and any(store.flows.read([job_id]) for store in stores.values()):
        raise TickdError(f"{job_id} is a chain or batch; `tickd jobs show` names its failed jobs")
    raise TickdError(f'there is no failed job "{printable(job_id)}"; see `tickd failed list`')


def _opened(store: str, failure: Failure) -> FailedJob:
    return FailedJob(store, failure, payload_or_blank(failure.payload))
