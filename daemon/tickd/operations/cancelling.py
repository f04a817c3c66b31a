"""Cancelling jobs and flows, with the true number of jobs before and after."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tickd.app.cancelling import cancel_jobs
from tickd.flows.advancing import cancel_flow
from tickd.flows.state import Flow
from tickd.model.job import StoredJob, StoredState
from tickd.model.job_status import is_expired
from tickd.model.text import plural
from tickd.operations.bulk import Tally, in_batches
from tickd.operations.installation import Installation
from tickd.operations.jobs import LIVE, find, matching
from tickd.operations.selection import Selection
from tickd.operations.taken_along import TakenAlong
from tickd.stores.contract import Store


class Forecast(NamedTuple):
    """What a cancel would do now."""

    ids: set[str]
    """Of the chosen jobs, also those that have expired and are only removed."""
    chosen: int
    along: int
    is_certain: bool

    @property
    def total(self) -> str:
        return "up to " * bool(self.along and not self.is_certain) + plural(
            self.chosen + self.along, "job"
        )

    @property
    def remarks(self) -> list[str]:
        goes = f"{self.along:,} of them would go with their batch or chain."
        return [goes] * bool(self.chosen and self.along)


class Cancelled(NamedTuple):
    """What a cancel by ids has done. `tally` counts jobs, also those inside the `flows`."""

    tally: Tally
    flows: Counter[str]
    """By kind."""
    ended: list[str]
    """The ids of those that had ended."""


def foresee(installation: Installation, ids: Sequence[str]) -> Forecast:
    forecast = _Cancel()
    for store, (jobs, flows) in _by_store(installation, ids).items():
        forecast.note(store, jobs, flows)
    return forecast.foreseen()


def foresee_matching(
    installation: Installation, selection: Selection, states: Sequence[StoredState] = LIVE
) -> Forecast:
    forecast = _Cancel()
    for _ in in_batches(_chosen(installation, selection, states), forecast.note, None):
        pass
    return forecast.foreseen()


def cancel(installation: Installation, ids: Sequence[str]) -> Cancelled:
    """A wrong id cancels none."""
    action, kinds, ended = _Cancel(), Counter[str](), []
    for store, (jobs, flows) in _by_store(installation, ids).items():
        action.note(store, [], flows)
        running = [flow for flow in flows if cancel_flow(store, flow.id, math.inf)]
        kinds.update(flow.state.kind for flow in running)
        ended += [flow.id for flow in flows if flow not in running]
        action.cancel(store, jobs)
        ended += [job.id for job in jobs if not action.has_taken(store, job.id)]
    return Cancelled(action.with_those_taken_along(Tally(len(action.ids))), kinds, ended)


def cancel_matching(
    installation: Installation, selection: Selection, states: Sequence[StoredState] = LIVE
) -> Iterator[Tally]:
    total = None if selection.confirmed is None else len(selection.confirmed)
    if total is None and selection.is_whole_queues:
        stores = installation.job_stores().values()
        queues = [q for s in stores for q in s.jobs.stats() if selection.queue in ("", q.name)]
        total = sum(getattr(queue, state) for queue in queues for state in states)
    action, tally = _Cancel(), Tally()
    for tally in in_batches(_chosen(installation, selection, states), action.cancel, total):
        yield tally
    yield action.with_those_taken_along(tally)


def remarks_on(tally: Tally) -> list[str]:
    """What the number of cancelled jobs leaves unsaid."""
    went = f"{plural(tally.along, 'job')} went with the batch or chain."
    will_go = f"Up to {plural(tally.to_follow, 'job')} of the batch or chain will follow."
    return [went] * bool(tally.along) + [will_go] * bool(tally.to_follow)


class _Cancel:
    """One cancel over several stores, or the forecast of one."""

    def __init__(self) -> None:
        self.ids: set[str] = set()
        self._expired: set[str] = set()
        self._along: dict[Store, TakenAlong] = {}

    def note(self, store: Store, jobs: Sequence[StoredJob], flows: Sequence[Flow] = ()) -> int:
        for flow in flows:
            self._along_in(store).add_flow(flow)
        self._along_in(store).add_jobs(jobs)
        self.ids.update(job.id for job in jobs if job.state in LIVE)
        self._expired.update(job.id for job in jobs if is_expired(job))
        return len(jobs)

    def foreseen(self) -> Forecast:
        along = sum(each.foreseen(self.ids) for each in self._along.values())
        is_certain = all(each.is_certain for each in self._along.values())
        return Forecast(self.ids, len(self.ids - self._expired), along, is_certain)

    def cancel(self, store: Store, jobs: Sequence[StoredJob]) -> int:
        """How many it adds. A job that has started meanwhile may be met a second time."""
        before = len(self.ids)
        self._along_in(store).add_jobs(jobs)
        self.ids.update(cancel_jobs(store, jobs))
        return len(self.ids) - before

    def has_taken(self, store: Store, job_id: str) -> bool:
        return job_id in self.ids or job_id in self._along_in(store)

    def with_those_taken_along(self, tally: Tally) -> Tally:
        counts = [each.counted(self.ids) for each in self._along.values()]
        along, to_follow = sum(gone for gone, _ in counts), sum(later for _, later in counts)
        return tally._replace(done=tally.done + along, along=along, to_follow=to_follow)

    def _along_in(self, store: Store) -> TakenAlong:
        return self._along.setdefault(store, TakenAlong(store))


def _chosen(
    installation: Installation, selection: Selection, states: Sequence[StoredState]
) -> Iterator[tuple[Store, Iterator[StoredJob]]]:
    """In the order that jobs move, so that one which starts meanwhile is not missed."""
    for store in installation.job_stores().values():
        yield from ((store, matching(store, state, selection)) for state in reversed(states))


def _by_store(
    installation: Installation, ids: Sequence[str]
) -> dict[Store, tuple[list[StoredJob], list[Flow]]]:
    found = {it.id: (store, it) for _, store, it in (find(installation, id_) for id_ in ids)}
    by_store: dict[Store, tuple[list[StoredJob], list[Flow]]] = {}
    for store, it in found.values():
        jobs, flows = by_store.setdefault(store, ([], []))
        if isinstance(it, StoredJob):
            jobs.append(it)
        else:
            flows.append(it)
    return by_store
