"""Adding members to a batch, for one of its running jobs."""

from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from tickd.flows.advancing import advance
from tickd.flows.plan import Plan, encode_plan
from tickd.flows.starting import PAGE, Starter
from tickd.flows.state import ADDED, Flow, FlowStore, encode, read_flow, read_part, read_parts
from tickd.model.errors import TickdError
from tickd.model.flow import STOPPED, Counts, FlowChange, FlowUpdate


def added_before(store: FlowStore, batch: str, job_id: str) -> Counter[bytes]:
    """The digests of what the job's earlier attempts have added."""
    parts = read_parts(store.flows, batch, f"{ADDED}{job_id}:", 100)
    return Counter(digest for _, digests in parts for digest in digests.split())


def add_members(
    store: FlowStore, batch_id: str, job_id: str, members: Sequence[tuple[bytes, Plan]]
) -> None:
    """Add the members, each given with its digest, a page in each change. It is safe to repeat."""
    for at in range(0, len(members), PAGE):
        _add_page(store, batch_id, job_id, members[at : at + PAGE])


def _add_page(
    store: FlowStore, batch_id: str, job_id: str, members: Sequence[tuple[bytes, Plan]]
) -> None:
    plans, digests = [plan for _, plan in members], b" ".join(digest for digest, _ in members)
    key = f"{ADDED}{job_id}:{plans[0].id}"
    while not read_part(store.flows, batch_id, key):
        batch = read_flow(store.flows, batch_id)
        if not (batch and batch.counts.pending):
            raise TickdError("the batch has ended, since this job was taken for lost")
        advance(store, store.flows.change([_addition(batch, plans, {key: digests})]))


def _addition(batch: Flow, plans: Sequence[Plan], parts: dict[str, bytes | None]) -> FlowChange:
    starter, count = Starter(), len(plans)
    if batch.is_stopped:  # They are counted as cancelled, and only a resume queues them.
        if not batch.is_cancelled_by_hand:
            parts |= {STOPPED + plan.id: encode_plan(plan) for plan in plans}
        state = encode(replace(batch.state, stopped_total=batch.state.stopped_total + count))
        update = FlowUpdate(batch.id, Counts(count, cancelled=count), parts, state, due_in=0.0)
        return starter.change(batch.version, update)
    parts |= starter.start_members(batch.id, plans)
    return starter.change(None, FlowUpdate(batch.id, Counts(count, count), parts))
