"""Sending a chain or a batch."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from tickd.app.app_connections import AppConnection, AsyncAppConnection
from tickd.app.connection import Destination, connections
from tickd.app.handle import Handle
from tickd.app.in_transaction import arun_inside, run_inside
from tickd.app.off_the_loop import off_the_loop
from tickd.app.options import Options
from tickd.app.outgoing import Handles, Outgoing
from tickd.app.sqs_destination import SqsDestination
from tickd.flows.advancing import advance
from tickd.flows.plan import PlannedBatch, PlannedChain
from tickd.flows.starting import first_change
from tickd.model.errors import StoreError

if TYPE_CHECKING:
    from tickd.app.stand_in import StandIn


class OutgoingFlow(Outgoing):
    """An empty flow is due at once. If it is sent in a transaction, a supervisor advances it."""

    __slots__ = ("_plan",)

    def __init__(self, kind: str, options: Options, plan: PlannedChain | PlannedBatch) -> None:
        super().__init__(kind, options, [])
        self._plan = plan

    def destination(self) -> Destination:
        """Refuse SQS early: a postponed flow would otherwise fail only after the app's commit."""
        if isinstance(destination := super().destination(), SqsDestination):
            raise destination.refusal("hold a chain or batch")
        return destination

    def send_inside(self, connection: AppConnection) -> Handles:
        store = self._transactions_of(destination := self.destination())
        run_inside(store, connection, store.change(first_change(self._plan)))
        return self._handles(destination)

    def postpone(self) -> tuple[Handles, Callable[[], object]]:
        destination = self.destination()
        return self._handles(destination), partial(self._send_to, destination)

    def _send_to(self, destination: Destination) -> Handles:
        if (stand_in := connections.stand_in()) and stand_in is destination:
            stand_in.start_flow(self._plan)
        else:
            due = destination.flows.change([first_change(self._plan)])
            with suppress(StoreError):  # It is stored, so the dispatch has succeeded.
                advance(destination, due)
        return self._handles(destination)

    async def _asend_to(self, stand_in: "StandIn") -> Handles:
        await stand_in.astart_flow(self._plan)
        return self._handles(stand_in)

    async def _asend_inside(self, connection: AsyncAppConnection) -> Handles:
        store = self._transactions_of(destination := self.destination())
        request = await off_the_loop(lambda: store.change(first_change(self._plan)))
        await arun_inside(store, connection, request)
        return self._handles(destination)

    def _handles(self, destination: Destination) -> Handles:
        return [Handle(self._plan.id, _store=self._options.store, _destination=destination)]
