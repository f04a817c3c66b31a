"""The store as a running job reaches it, for its steps and its batch."""

from collections.abc import Mapping
from dataclasses import dataclass

from tickd.model.job import Claim
from tickd.stores.contract import Flows, Jobs, Lookup, Store


@dataclass(eq=False)
class OwnStore:
    """A store connects when it is first used, so a job that needs none costs no connection."""

    _owner: str
    _store: Store

    @property
    def jobs(self) -> Jobs:
        return self._store.jobs

    @property
    def flows(self) -> Flows:
        return self._store.flows

    @property
    def lookup(self) -> Lookup:
        return self._store.lookup

    def write_record(self, claim: Claim, fields: Mapping[str, bytes]) -> bool:
        return self._store.lookup.write_record(self._owner, claim, fields, durable=True)
