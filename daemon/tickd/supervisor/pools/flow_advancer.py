"""Advancing the flows that no worker has, and reporting those that cannot advance."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

from tickd.flows.advancing import advance_any
from tickd.flows.stalling import Stalls, stall_in_words
from tickd.flows.state import readable
from tickd.model.errors import StoreError
from tickd.stores.contract import Store
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.store_client import StoreAddress, StoreClient

T = TypeVar("T")

_ADVANCE_FOR = 0.5  # Leases are renewed on the same thread.
_MOST_REPORTED = 10


@dataclass(eq=False)
class FlowAdvancer:
    _problems: Problems
    _stores: StoreClient

    def __post_init__(self) -> None:
        self._reported: dict[StoreAddress, Stalls] = defaultdict(dict)

    def advance_after(
        self,
        question: Callable[[Store], T],
        then: Callable[[T | Exception], None],
        address: StoreAddress,
    ) -> None:
        """Ask the store, and advance its flows. `then` gets the answer even if that fails."""
        reported = dict(self._reported[address])

        def ask(store: Store) -> tuple[T, Stalls | StoreError]:
            answer = question(store)
            try:
                new = advance_any(store, _ADVANCE_FOR)
                return answer, {f: reported[f] for f in _still_stalled(store, reported)} | new
            except StoreError as error:
                return answer, error

        def answered(both: tuple[T, Stalls | StoreError] | Exception) -> None:
            if isinstance(both, Exception):
                return then(both)
            answer, stalls = both
            if isinstance(stalls, StoreError):
                self._stores.note_health(address, stalls)
            else:
                self._report(address, dict(islice(stalls.items(), _MOST_REPORTED)))
            then(answer)

        self._stores.ask(ask, answered, address)

    def _report(self, address: StoreAddress, stalls: Stalls) -> None:
        for flow in self._reported[address].keys() - stalls.keys():
            self._problems.clear(f"flow {flow}", "flow.recovered", id=flow)
        for flow, why in stalls.items():
            self._problems.report(
                f"flow {flow}", "flow.stalled", stall_in_words(flow, why), id=flow
            )
        self._reported[address] = stalls


def _still_stalled(store: Store, ids: Collection[str]) -> list[str]:
    flows = {each.id: readable(each) for each in store.flows.read(list(ids))} if ids else {}
    return [flow_id for flow_id, flow in flows.items() if flow is None or flow.state.stall]
