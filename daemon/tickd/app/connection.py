"""Which store an app dispatches to."""

import os
import re
import sys
import threading
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

from tickd.app import framework
from tickd.app.sqs_destination import SqsDestination
from tickd.flows.state import JobLookup
from tickd.model.errors import ConfigError
from tickd.model.job import NewJob
from tickd.sqs.address import is_sqs, queue_of
from tickd.stores.app_transactions import AppTransactions
from tickd.stores.contract import Flows

if TYPE_CHECKING:
    from tickd.app.stand_in import StandIn

_TEST_MODULE = r"(^|\.)(tests?|conftest|test_\w+|\w+_test)$"


class _Queues(Protocol):
    def push(self, jobs: Sequence[NewJob]) -> list[str]: ...


class _Lookup(JobLookup, Protocol):
    def result(self, job_id: str) -> bytes | None: ...

    def alias(self, ids: Mapping[str, str], seconds: float) -> None: ...


class Destination(Protocol):
    """The part of a store that an app uses. SQS and the stand-ins for tests offer it too."""

    @property
    def jobs(self) -> _Queues: ...

    @property
    def lookup(self) -> _Lookup: ...

    @property
    def flows(self) -> Flows: ...

    @property
    def app_transactions(self) -> AppTransactions | None: ...


class _Connections:
    def __init__(self) -> None:
        self.in_block: StandIn | None = None
        """The stand-in of a block of `tickd.testing`."""
        self._for_process: dict[str, StandIn] = {}
        self.reset()

    def reset(self, store: str = "", namespace: str = "", folder: str = "") -> None:
        self.store, self.namespace, self._folder = store, namespace, folder
        self.is_tests_own = False
        """Whether a test has named the store, and so has asked for it."""
        self._open: dict[str, Destination] = {}

    def stand_in(self) -> "StandIn | None":
        mode = os.environ.get("TICKD_TESTING", "").strip()
        if mode.lower() == "off":
            mode = ""
        elif not (mode or self.is_tests_own) and framework.is_in_test and framework.is_in_test():
            mode = "record"
        if self.in_block or not mode:
            return self.in_block
        if mode not in self._for_process:
            from tickd.app.inline import stand_in_for

            self._for_process.setdefault(mode, stand_in_for(mode))
        return self._for_process[mode]

    def destination(self, url: str) -> Destination:
        if stand_in := self.stand_in():
            return stand_in
        if url not in self._open:
            with _connecting:
                if url not in self._open:
                    self._open[url] = self._connect(url)
        return self._open[url]

    def urls_in_use(self) -> list[str]:
        return list(self._open)

    def _connect(self, url: str) -> Destination:
        from tickd.config.locate import (
            app_store_url,
            environment_names_a_store,
            find_source,
            folder_of,
            locate,
        )
        from tickd.stores.urls import open_store

        store, namespace, folder = url or self.store, self.namespace, self._folder
        if not store or not (namespace or is_sqs(store)):
            source = find_source(near=framework.project_folder)
            if not (source or store or environment_names_a_store()):
                raise ConfigError.at(
                    "dispatch",
                    "no store is configured: there is no tickd.toml in the working folder or above "
                    "it; set $TICKD_CONFIG or $TICKD_STORE, or call tickd.configure(store=...)",
                )
            location = locate(source, for_app=True)
            store, namespace = store or location.store, namespace or location.namespace
            folder = folder or (folder_of(source) if source else "")
        try:
            store = app_store_url(store, folder or os.getcwd())
            return (
                SqsDestination(queue_of(store)) if is_sqs(store) else open_store(store, namespace)
            )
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
    from tickd.config.locate import app_store_url

    try:
        url = app_store_url(store, os.getcwd()) if store is not None else ""
    except ValueError as error:
        raise ConfigError.at("tickd.configure", str(error)) from None
    connections.reset(url, namespace or "")
    if url and framework.is_in_test and framework.is_in_test():
        caller = str(sys._getframe(1).f_globals.get("__name__"))
        connections.is_tests_own = bool(re.search(_TEST_MODULE, caller))
