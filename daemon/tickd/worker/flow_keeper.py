"""What a worker does for flows after a step: it advances them, and drops what they cancel."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from tickd.flows.advancing import advance
from tickd.flows.stalling import Stalls, stall_in_words
from tickd.flows.state import Flow, read_flows
from tickd.flows.stopping import about_to_cancel
from tickd.model import job_outcomes
from tickd.model.flow import revivable
from tickd.model.job import Claim, Outcome
from tickd.model.payload import payload_or_blank
from tickd.stores.contract import Step, Store
from tickd.worker.log import WorkerLog

_ADVANCE_FOR = 0.05


@dataclass(eq=False)
class FlowKeeper:
    _store: Store
    _log: WorkerLog
    due: set[str] = field(default_factory=set)
    """A due flow stays here through an outage, and while it starts or cancels its members."""

    def drop_cancelled(self, step: Step, settled: Sequence[Outcome]) -> list[Outcome]:
        """The outcomes of claims to cancel. A flow is read unless the step shows it going on."""
        going_on = {o.claim.flow for o in settled if o.kind == "done"} - self.due
        claims = [claim for claim in step.claims if claim.flow and claim.flow not in going_on]
        if not claims:
            return []
        flows = {f.id: f for f in read_flows(self._store.flows, list({c.flow for c in claims}))}
        found = [
            (claim, about_to_cancel(self._store, claim, flows.get(claim.flow))) for claim in claims
        ]
        return [self._dropped(claim, flow) for claim, flow in found if flow]

    def advance(self) -> None:
        self.due = set(advance(self._store, self.due, _ADVANCE_FOR, stalls := Stalls()))
        for flow, why in stalls.items():
            self._log("error", "flow.stalled", {"id": flow, "error": stall_in_words(flow, why)})

    def _dropped(self, claim: Claim, by: Flow) -> Outcome:
        payload = payload_or_blank(claim.payload)
        outcome = job_outcomes.dropped(claim, payload, "cancelled")
        self._log(*job_outcomes.as_event(outcome, payload))
        if by.is_cancelled_by_hand:
            return outcome
        return replace(outcome, result=revivable(outcome.result))


def may_stop_a_flow(outcomes: Sequence[Outcome]) -> bool:
    return any(outcome.kind != "done" and outcome.claim.flow for outcome in outcomes)
