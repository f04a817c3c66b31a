"""Jobs that no worker will ever take. Nothing fails then, so nothing else would tell."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from msgspec.structs import replace

from tickd.model.config import Config, Route
from tickd.model.errors import Problem
from tickd.model.text import plural, printable, redact, suggest
from tickd.operations.installation import Installation
from tickd.operations.queues import Queue
from tickd.operations.status import InstallationStatus, read_status
from tickd.stores.urls import store_title

_Served = set[tuple[str, str]]


def route_warnings(installation: Installation, config: Config) -> Iterator[Problem]:
    """For `check`."""
    if not all(route.is_served for route in config.routes):
        served = _served(installation, read_status(installation))
        for place, fault in _of_routes(installation, config.routes, served):
            yield Problem(place, fault, warning=True)


def queue_problems(
    installation: Installation, status: InstallationStatus, queues: Mapping[str, Sequence[Queue]]
) -> list[str]:
    """For `status`, with the queues by their store's URL."""
    served = _served(installation, status)
    routes = dict.fromkeys(route for found in status.alive for route in found.heartbeat.routes)
    problems = [f"{place}: {fault}" for place, fault in _of_routes(installation, routes, served)]
    for url, of_store in queues.items():
        title = _title(installation, url)
        for _, queue, _ in of_store:
            if (count := queue.ready + queue.delayed) and (title, queue.name) not in served:
                waiting = f"it has {plural(count, 'job')}, and no pool works on it"
                hint = _nearest(title, queue.name, served)
                problems.append(f"{queue_title(queue.name)}: {waiting}{hint}")
    return problems


def queue_title(name: str) -> str:
    return f'queue "{printable(name)}"'


def _of_routes(
    installation: Installation, routes: Iterable[Route], served: _Served
) -> Iterator[tuple[str, str]]:
    stores = {store for store, _ in served} or {store_title(installation.location)}
    told = set()
    for route in routes:
        if route.is_served or (route.store, route.queue) in served or route.store in told:
            continue
        if route.store in stores:
            hint = _nearest(route.store, route.queue, served) if served else "; add [workers.NAME]"
            yield f"job {route.job}", f'no pool works on its queue "{route.queue}"{hint}'
        else:
            told.add(route.store)
            yield (
                f"job {route.job}",
                f"the app dispatches it to {route.store}, but the workers read "
                f"{' and '.join(sorted(stores))}; see to tickd.configure(), or the job's store",
            )


def _served(installation: Installation, status: InstallationStatus) -> _Served:
    """By the file's pools, and by the workers that are there, such as those of `tickd work`."""
    pools = installation.pools()
    served = {(_title(installation, p.store), queue) for p in pools for queue in p.queues}
    by_shown = {redact(pool.store): pool.store for pool in pools}
    for beat in (found.heartbeat for found in status.alive):
        for worker in beat.serving:
            url = by_shown.get(worker.store or "", worker.store)
            with suppress(ValueError):  # Too little of its URL is safe to show.
                title = _title(installation, url or "")
                served.update((title, queue) for queue in worker.queues)
    return served


def _title(installation: Installation, url: str) -> str:
    location = installation.location
    return store_title(replace(location, store=url or location.store))


def _nearest(store: str, queue: str, served: _Served) -> str:
    return suggest(queue, [name for title, name in served if title == store])
