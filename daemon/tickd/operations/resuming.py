"""Resuming a chain or a batch, once the cause of its failure has been fixed."""

from typing import NamedTuple

from tickd.flows.resuming import Resumer
from tickd.flows.state import Flow, read_flow, with_ancestors
from tickd.flows.status import failed_jobs
from tickd.model.errors import TickdError
from tickd.model.text import plural
from tickd.operations import jobs
from tickd.operations.installation import Installation
from tickd.stores.contract import Store


class Resumed(NamedTuple):
    flow: Flow
    retried: int
    revived: int
    warning: str
    """Why the flow, or one around it, still cannot succeed. It is empty if nothing is known."""

    @property
    def summary(self) -> str:
        if not (self.retried or self.revived):
            return f"The {self.flow.state.kind} has no job to retry or revive."
        retried, revived = plural(self.retried, "failed job"), plural(self.revived, "cancelled job")
        return f"Retried {retried}, and revived {revived}."


def resume(installation: Installation, flow_id: str) -> Resumed:
    """The start of an id is enough."""
    known = jobs.shown(installation, flow_id)
    if isinstance(known, jobs.KnownJob):
        instead = f"resume its flow, {known.flow}" if known.flow else "use `tickd failed retry`"
        raise TickdError(f"{known.stored.id} is a job, and not a chain or batch; {instead}")
    store, flow = known.store, known.flow
    for each in with_ancestors(store.flows, flow):
        if each.is_cancelled_by_hand:
            raise TickdError(f"the {_name(each)} was cancelled, so nothing in it can be resumed")
    (resumer := Resumer(store)).resume([flow.id])
    flow = read_flow(store.flows, flow.id) or flow
    return Resumed(flow, resumer.retried, len(resumer.revived), _warning(store, flow))


def _warning(store: Store, flow: Flow) -> str:
    if any(map(store.failures.find, failed_jobs(store, flow.id))):
        return f"a job of the {_name(flow)} has failed again"
    if flow.counts.unsuccessful:
        return (
            f"the {_name(flow)} cannot succeed: some of its jobs have expired, or were forgotten "
            "or cancelled for good"
        )
    around = [each for each in with_ancestors(store.flows, flow) if each.counts.unsuccessful]
    return f"the {_name(around[-1])} around it has to be resumed too" if around else ""


def _name(flow: Flow) -> str:
    return f"{flow.state.kind} {flow.id}"
