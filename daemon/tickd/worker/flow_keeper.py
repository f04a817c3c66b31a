"""What a worker does for flows after a step: it advances them, and drops what they cancel."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tickd.flows.advancing import advance
from tickd.flows.state import read_flows
from tickd.flows.stopping import is_too_late
from tickd.model.job import Claim, Outcome
from tickd.stores.contract import Step, Store

_ADVANCE_FOR = 0.05


@dataclass(eq=False)
class FlowKeeper:
    _store: Store
    due: set[str] = field(default_factory=set)
    """A due flow stays here through an outage, and while its members are being cancelled."""

    def cancelled_among(self, step: Step, settled: Sequence[Outcome]) -> list[Claim]:
        """The claims to cancel. A flow is read unless this step has shown that it goes on."""
        going_on = {o.claim.flow for o in settled if o.kind == "done"} - self.due
        claims = [claim for claim in step.claims if claim.flow and claim.flow not in going_on]
        if not claims:
            return []
        flows = {f.id: f for f in read_flows(self._store.flows, list({c.flow for c in claims}))}
        return [c for c in claims if c.flow in flows and is_too_late(self._store, c, flows[c.flow])]

    def advance(self) -> None:
        self.due = set(advance(self._store, self.due, _ADVANCE_FOR))


def may_stop_a_flow(outcomes: Sequence[Outcome]) -> bool:
    return any(outcome.kind != "done" and outcome.claim.flow for outcome in outcomes)
