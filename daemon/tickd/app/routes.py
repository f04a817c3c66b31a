"""Where the app's jobs go, to tell whether a worker will find them."""

from msgspec.structs import replace

from tickd.app.connection import connections
from tickd.app.registry import registry
from tickd.config.locate import app_store_url
from tickd.model.config import Config, Route
from tickd.sqs.address import address_of, is_sqs, queue_of
from tickd.stores.urls import store_title


def final_store(url: str, config: Config) -> str:
    """Where a job for this store ends up; empty for the main one. Raises ValueError."""
    url = url and app_store_url(url, config.release.folder)
    is_read = is_sqs(url) and queue_of(url).name in (address_of(i).name for i in config.inlets)
    return "" if is_read or url == config.location.store else url


def routes_of(config: Config) -> tuple[Route, ...]:
    """One route for each store and queue. Import the app first, since it may call `configure`."""
    location = config.location

    def title(url: str, namespace: str = "") -> str:
        if is_sqs(url):
            return str(queue_of(url))
        namespace = namespace or location.namespace
        return store_title(replace(location, store=url or location.store, namespace=namespace))

    served = {(title(pool.store), queue) for pool in config.pools for queue in pool.queues}
    routes = {
        (place := (title(""), inlet.queue)): Route(*place, inlet.job, place in served)
        for inlet in config.inlets
        if inlet.job and inlet.queue  # One whose job is at fault has no queue.
    }
    fed = {inlet.job for inlet in config.inlets}
    for name, job in registry.items():
        url, queue = job._options.store or connections.store, job._options.queue
        if name in fed:  # Its own queue may never be used.
            continue
        try:
            store = title(final_store(url, config), "" if is_sqs(url) else connections.namespace)
        except ValueError:  # Its dispatch will say so.
            continue
        routes.setdefault((store, queue), Route(store, queue, name, (store, queue) in served))
    return tuple(routes.values())
