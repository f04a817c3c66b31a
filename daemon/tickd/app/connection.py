"""Which store an app dispatches to."""

import os
import threading
from collections.abc import Sequence
from typing import Protocol

from tickd.model.errors import ConfigError
from tickd.model.job import NewJob
from tickd.stores.contract import Store


class Destination(Protocol):
    """The little of a store that dispatching needs, so that tests can stand in for it."""

    def push(self, jobs: Sequence[NewJob]) -> list[str]: ...

    def result(self, job_id: str) -> bytes | None: ...


class _Connections:
    def __init__(self) -> None:
        self.stand_in: Destination | None = None
        self.reset()

    def reset(self, store: str = "", namespace: str = "", folder: str = "") -> None:
        self._store, self._namespace, self._folder = store, namespace, folder
        self._open: dict[str, Store] = {}

    def destination(self, url: str) -> Destination:
        if self.stand_in:
            return self.stand_in
        if url not in self._open:
            with _connecting:
                if url not in self._open:
                    self._open[url] = self._connect(url)
        return self._open[url].jobs

    def _connect(self, url: str) -> Store:
        from tickd.config.locate import find_source, folder_of, locate, store_url
        from tickd.stores.urls import open_store

        store, namespace, folder = url or self._store, self._namespace, self._folder
        if not namespace or not store:
            source = find_source()
            if not (source or store or {"TICKD_STORE", "TICKD_STATE_DIR"} & os.environ.keys()):
                raise ConfigError.at(
                    "dispatch",
                    "no store is configured: there is no tickd.toml in the working folder or above "
                    "it; set $TICKD_CONFIG or $TICKD_STORE, or call tickd.configure(store=...)",
                )
            location = locate(source)
            store, namespace = store or location.store, namespace or location.namespace
            folder = folder or (folder_of(source) if source else "")
        try:
            return open_store(store_url(store, folder or os.getcwd()), namespace)
        except ValueError as error:
            raise ConfigError.at("store", str(error)) from None


def _new_lock() -> None:
    global _connecting
    _connecting = threading.Lock()


_connecting = threading.Lock()
os.register_at_fork(after_in_child=_new_lock)
connections = _Connections()


def configure(*, store: str | None = None, namespace: str | None = None) -> None:
    """Say where to dispatch to. What is left out is found as the commands find it."""
    from tickd.config.locate import store_url

    try:
        url = store_url(store, os.getcwd()) if store is not None else ""
    except ValueError as error:
        raise ConfigError.at("tickd.configure", str(error)) from None
    connections.reset(url, namespace or "")
