"""`current_job().batch`: the batch that a running job is a member or a callback of."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from tickd.app import framework
from tickd.app.calls import Group, Node, Planner
from tickd.app.off_the_loop import off_the_loop
from tickd.app.open_transactions import after_commit
from tickd.app.outages import with_retries, with_retries_async
from tickd.app.registry import registry
from tickd.app.results import results_of_batch
from tickd.flows.adding import add_members, added_before
from tickd.flows.plan import Plan, PlannedJob, nodes_of
from tickd.flows.state import FlowStore
from tickd.model.errors import BadArguments, TickdError
from tickd.model.job import Membership
from tickd.model.payload import read_payload


class CurrentBatch:
    def __init__(self, membership: Membership, job_id: str, job: str, store: FlowStore) -> None:
        self.id = membership.batch
        self._membership = membership
        self._job_id = job_id
        self._job = job
        self._store = store
        self._added_before: Counter[bytes] | None = None

    def __repr__(self) -> str:
        return f"<tickd.CurrentBatch {self.id}>"

    def add(self, calls: Iterable[Node]) -> None:
        """Queue more members. Those that an earlier attempt of this job added are left out."""
        if not self._postponed(members := self._planned(calls)):
            self._add(members)

    async def aadd(self, calls: Iterable[Node]) -> None:
        members = await off_the_loop(self._planned, calls)
        if await framework.in_transaction_thread(partial(self._postponed, members)):
            return
        if self._added_before is None:
            added = await with_retries_async(self._read_added)
            if self._added_before is None:  # Another task of the job may have been quicker.
                self._added_before = added
        await with_retries_async(self._adding(members))

    def results(self) -> list[Any]:
        """The kept results of the members that have succeeded so far, in the members' order."""
        return with_retries(partial(results_of_batch, self._store.flows, self.id))

    async def aresults(self) -> list[Any]:
        return await with_retries_async(partial(results_of_batch, self._store.flows, self.id))

    def _planned(self, calls: Iterable[Node]) -> list[tuple[bytes, Plan]]:
        if self._membership.is_callback:
            raise TickdError("a callback cannot add to its own batch; dispatch a new batch instead")
        group = Group("add", calls)
        if group._stores - {"", registry[self._job]._options.store}:
            raise BadArguments("add: these jobs name another store, and a batch lives in one")
        planner = Planner(group, after=self.id)
        plans = [member._planned(planner) for member in group._members]
        return [(_digest_of(plan), plan) for plan in plans]

    def _postponed(self, members: list[tuple[bytes, Plan]]) -> bool:
        """They never join the transaction, whose lock on the batch would hold up its members."""
        if transactions := framework.open_transactions():
            after_commit(transactions, partial(self._add, members))
        return bool(transactions)

    def _add(self, members: list[tuple[bytes, Plan]]) -> None:
        if self._added_before is None:
            self._added_before = with_retries(self._read_added)
        with_retries(self._adding(members))

    def _read_added(self) -> Counter[bytes]:
        return added_before(self._store, self.id, self._job_id)

    def _adding(self, members: list[tuple[bytes, Plan]]) -> Callable[[], None]:
        if new := [member for member in members if not self._was_added(member[0])]:
            return partial(add_members, self._store, self.id, self._job_id, new)
        return lambda: None

    def _was_added(self, digest: bytes) -> bool:
        if not (self._added_before and self._added_before[digest]):
            return False
        self._added_before[digest] -= 1
        return True


def _digest_of(plan: Plan) -> bytes:
    """A digest of the jobs and their arguments only: ids, headers and times differ by attempt."""
    from hashlib import blake2b

    digest = blake2b(digest_size=12)
    for node in nodes_of(plan):
        digest.update(type(node).__name__.encode())
        if isinstance(node, PlannedJob):
            payload, signature = read_payload(node.job.payload), registry[node.name]._signature()
            digest.update(node.name.encode() + signature.canonical(payload.args, payload.kwargs))
    return digest.hexdigest().encode()
