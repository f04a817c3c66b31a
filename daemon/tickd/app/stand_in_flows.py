"""`Flows` in memory, so that an app's tests follow the same rules as its workers."""

from collections.abc import Callable, Sequence

from msgspec.structs import replace

from tickd.model.flow import ENDINGS, FAILED, RESULT, Counts, FlowChange, FlowUpdate, StoredFlow
from tickd.model.job import NewJob


class StandInFlows:
    """Nothing is ever pruned."""

    def __init__(self, queue: Callable[[NewJob], None]) -> None:
        self._queue = queue
        self._flows: dict[str, StoredFlow] = {}
        self._parts: dict[str, dict[str, bytes]] = {}
        self._due: dict[str, None] = {}
        self._flow_of: dict[str, str] = {}

    def read(self, ids: Sequence[str]) -> list[StoredFlow]:
        return [replace(self._flows[i], is_due=i in self._due) for i in ids if i in self._flows]

    def due(self, limit: int) -> list[str]:
        return list(self._due)[:limit]

    def parts(
        self, flow: str, prefix: str, after: str = "", limit: int = 1
    ) -> list[tuple[str, bytes]]:
        parts = self._parts.get(flow, {})
        keys = [prefix] if prefix in parts else sorted(k for k in parts if k.startswith(prefix))
        return [(key, parts[key]) for key in keys if key > after][:limit]

    def change(self, changes: Sequence[FlowChange], durable: bool = True) -> list[str]:
        for change in changes:
            flow = self._flows.get(change.updates[0].id)
            if change.version in (None, flow.version if flow else 0):
                for update in change.updates:
                    self._update(update)
                for job in change.jobs:
                    self._flow_of[job.id] = job.flow
                    self._queue(job)
        return [each.id for change in changes for each in change.updates if each.id in self._due]

    def count_ending(self, job_id: str, kind: str, result: bytes = b"") -> None:
        if flow := self._flow_of.pop(job_id, ""):
            parts: dict[str, bytes | None] = {RESULT + job_id: result or None}
            parts[FAILED + job_id] = b"" if kind == "failed" else None
            self._update(FlowUpdate(flow, ENDINGS[kind], parts))

    def _update(self, update: FlowUpdate) -> None:
        old = self._flows.get(update.id) or StoredFlow(update.id, b"", 0, False, Counts())
        new = replace(old, state=update.state or old.state, counts=old.counts + update.counts)
        if update.state or new.counts.stage != old.counts.stage:
            new = replace(new, version=old.version + 1)
            self._due[new.id] = None
        if update.state and update.due_in != 0:
            del self._due[new.id]
        self._flows[new.id] = new
        parts = self._parts.setdefault(new.id, {})
        for key, value in update.parts.items():
            if value is None:
                parts.pop(key, None)
            else:
                parts[key] = value
