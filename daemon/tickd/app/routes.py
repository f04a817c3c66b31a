"""Where the app's jobs go, to tell whether a worker will find them."""

from msgspec.structs import replace

from tickd.app.connection import connections
from tickd.app.registry import registry
from tickd.config.locate import store_url
from tickd.model.config import Config, Route
from tickd.stores.urls import store_title


def routes_of(config: Config) -> tuple[Route, ...]:
    """One for each store and queue. The app must have been imported, with its `configure`."""
    location = config.location

    def title(url: str, namespace: str = "") -> str:
        namespace = namespace or location.namespace
        return store_title(replace(location, store=url or location.store, namespace=namespace))

    served = {(title(pool.store), queue) for pool in config.pools for queue in pool.queues}
    routes: dict[tuple[str, str], Route] = {}
    for name, job in registry.items():
        url, queue = job._options.store or connections.store, job._options.queue
        try:
            store = title(url and store_url(url, config.release.folder), connections.namespace)
        except ValueError:  # Its dispatch will say so.
            continue
        routes.setdefault((store, queue), Route(store, queue, name, (store, queue) in served))
    return tuple(routes.values())
