"""`current_job().batch`: the batch that a running job is a member or a callback of."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from tickd.app.calls import Group, Part, Planner
from tickd.app.off_the_loop import off_the_loop
from tickd.app.results import results_of_batch
from tickd.flows.adding import added_before, addition, digest_of
from tickd.flows.advancing import advance
from tickd.flows.state import FlowStore, read_flow
from tickd.model.errors import TickdError
from tickd.model.job import Membership


class CurrentBatch:
    def __init__(self, membership: Membership, job_id: str, store: FlowStore) -> None:
        self.id = membership.batch
        self._membership = membership
        self._job_id = job_id
        self._store = store
        self._added_before: Counter[bytes] | None = None

    def __repr__(self) -> str:
        return f"<tickd.CurrentBatch {self.id}>"

    def add(self, calls: Iterable[Part]) -> None:
        """Queue more members now. One that an earlier attempt of this job added is left out."""
        if self._membership.is_callback:
            raise TickdError("a callback cannot add to its own batch; dispatch a new batch instead")
        group, store = Group("add", calls), self._store
        planner = Planner(group, after=self.id)
        plans = [member._planned(planner) for member in group._members]
        if self._added_before is None:
            self._added_before = added_before(store, self.id, self._job_id)
        members = [(digest_of(plan), plan) for plan in plans]
        if members := [member for member in members if not self._was_added(member[0])]:
            batch = read_flow(store.flows, self.id)
            if not (batch and batch.counts.pending):
                raise TickdError("the batch has ended, since this job was taken for lost")
            advance(store, store.flows.change([addition(batch, self._job_id, members)]))

    def results(self) -> list[Any]:
        """Of the members that have succeeded so far and keep theirs, in the members' order."""
        return results_of_batch(self._store.flows, self.id)

    async def aadd(self, calls: Iterable[Part]) -> None:
        await off_the_loop(self.add, calls)

    async def aresults(self) -> list[Any]:
        return await off_the_loop(self.results)

    def _was_added(self, digest: bytes) -> bool:
        if not (self._added_before and self._added_before[digest]):
            return False
        self._added_before[digest] -= 1
        return True
