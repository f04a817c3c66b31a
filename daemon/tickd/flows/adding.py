"""Adding members to a batch, for one of its running jobs."""

from collections import Counter
from collections.abc import Sequence

from tickd.flows.plan import Plan, PlannedJob, nodes_of
from tickd.flows.starting import Starter
from tickd.flows.state import ADDED, Flow, FlowStore, encode, read_parts
from tickd.model.flow import Counts, FlowChange, FlowUpdate
from tickd.model.payload import read_payload


def added_before(store: FlowStore, batch: str, job_id: str) -> Counter[bytes]:
    """The digests of what the job's earlier attempts have added."""
    parts = read_parts(store.flows, batch, f"{ADDED}{job_id}:", 100)
    return Counter(digest for _, digests in parts for digest in digests.split())


def digest_of(plan: Plan) -> bytes:
    """Of its jobs and their arguments. Ids, headers and times differ between attempts."""
    from hashlib import blake2b

    digest = blake2b(digest_size=12)
    for node in nodes_of(plan):
        digest.update(type(node).__name__.encode())
        if isinstance(node, PlannedJob):
            payload = read_payload(node.job.payload)
            digest.update(encode((payload.job, payload.args, payload.kwargs)))
    return digest.hexdigest().encode()


def addition(batch: Flow, job_id: str, members: Sequence[tuple[bytes, Plan]]) -> FlowChange:
    """Each member comes with its digest. A batch that has stopped counts them as cancelled."""
    starter, count, plans = Starter(), len(members), [plan for _, plan in members]
    parts: dict[str, bytes | None] = {
        f"{ADDED}{job_id}:{plans[0].id}": b" ".join(digest for digest, _ in members)
    }
    if batch.is_stopped:
        return starter.change(None, FlowUpdate(batch.id, Counts(count, cancelled=count), parts))
    parts |= starter.start_members(batch.id, plans)
    return starter.change(None, FlowUpdate(batch.id, Counts(count, count), parts))
