"""Giving the store the jobs' parameters, for commands and dashboards on hosts without the app."""

from dataclasses import dataclass

from tickd.stores.job_parameters import publish_parameters
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.store_client import StoreClient


@dataclass(eq=False)
class ParameterPublisher:
    _active: ActiveConfig
    _stores: StoreClient
    _published: bytes = b""

    def publish(self) -> None:
        """It asks the store only if they have changed, or if the last try failed."""
        if (described := self._active.config.parameters) not in (b"", self._published):
            self._published = described
            self._stores.ask(
                lambda store: publish_parameters(store.statistics, described), self._answered
            )

    def _answered(self, answer: object) -> None:
        if isinstance(answer, Exception):
            self._published = b""
