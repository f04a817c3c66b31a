"""How a flow stands, as its app and its operator see it."""

from collections.abc import Iterator

from tickd.flows.stalling import stall_in_words
from tickd.flows.state import Flow, FlowStore, read_flow, read_parts
from tickd.model.flow import FAILED
from tickd.model.job_status import JobStatus, Progress, status_of

_PAGE = 20


def status_of_flow(store: FlowStore, flow: Flow) -> JobStatus:
    counts = flow.counts
    total = max(counts.total, flow.state.links)
    pending, cancelled = counts.pending, counts.cancelled
    if flow.outcome == "cancelled":
        cancelled += total - counts.total
    else:
        pending += total - counts.total
    return JobStatus(
        flow.outcome,
        flow.state.kind,
        error=_first_error(store, flow) if counts.failed else _error_without_failures(store, flow),
        progress=Progress(total - pending, total),
        total=total,
        pending=pending,
        failed=counts.failed,
        cancelled=cancelled,
    )


def failed_jobs(store: FlowStore, flow_id: str) -> Iterator[str]:
    """The ids of the flow's failed jobs, at any depth. Some may have been forgotten since."""
    for key, _ in read_parts(store.flows, flow_id, FAILED, _PAGE):
        member = key.removeprefix(FAILED)
        yield from failed_jobs(store, member) if store.flows.read([member]) else [member]


def _error_without_failures(store: FlowStore, flow: Flow) -> str | None:
    if flow.state.stall:
        return stall_in_words(flow.id, flow.state.stall)
    link = flow.state.link
    if flow.counts.pending and link and link.is_flow and (inner := read_flow(store.flows, link.id)):
        return _error_without_failures(store, inner)
    return "a member was cancelled" if flow.outcome == "failed" else None


def _first_error(store: FlowStore, flow: Flow) -> str | None:
    job_id = next(failed_jobs(store, flow.id), "")
    status = status_of(store.lookup.find(job_id) if job_id else None)
    return status.job and f"{status.job}: {status.error or status.state}"
