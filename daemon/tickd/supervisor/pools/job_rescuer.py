"""Settling the jobs that dead workers held."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import msgspec
from msgspec import Raw, Struct

from tickd.ipc.worker import FAILURE_NOTICE
from tickd.model import policy
from tickd.model.config import Pool
from tickd.model.ids import new_id
from tickd.model.job import PAYLOAD_VERSION, Claim, NewJob, Outcome, Payload
from tickd.model.payload import payload_or_blank
from tickd.stores.contract import Store
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.runtime.store_client import StoreAddress

Blame = Literal["limit", "crash", "nobody"]
_UNKNOWN_POOL = Pool("", max_crashes=0)
_Settled = list[tuple[Outcome, Payload]]


class WorkerExit(Struct, frozen=True):
    """`job` is the id and attempt that the blame is for. Any other claim was never started."""

    owner: str
    pool: Pool
    address: StoreAddress
    job: tuple[str, int]
    blame: Blame
    how: str

    def outcome(self, claim: Claim, payload: Payload) -> Outcome:
        if self.blame == "nobody" or (claim.id, claim.attempt) != self.job:
            return policy.untouched(claim, f"its worker stopped: {self.how}")
        if self.blame == "limit":
            return policy.after_error(claim, payload, self.pool, time.time(), self.how)
        return policy.after_crash(claim, payload, self.pool, self.how)


class JobRescuer:
    """`swept` says that the jobs of lost hosts have been looked for, at least once."""

    def __init__(self, context: Context, on_settled: Callable[[], None]) -> None:
        self.unsettled: dict[str, WorkerExit] = {}
        self.unnotified: list[tuple[StoreAddress, Outcome, Payload]] = []
        self.swept = False
        self._context = context
        self._on_settled = on_settled

    def settle(self, death: WorkerExit) -> None:
        """It insists, so a store that is away delays this and loses nothing."""

        def answered(answer: _Settled | Exception) -> None:
            if isinstance(answer, Exception):
                if self._is_in_use(death.address):
                    return self._context.timers.after(0.5, death.owner, partial(self.settle, death))
                self._context.stores.forget(death.address)  # Its next user will take the job back.
            del self.unsettled[death.owner]
            self._announce(death.address, answer)
            self._on_settled()

        self.unsettled[death.owner] = death
        self._context.stores.ask(partial(_settle, death), answered, death.address)

    def reclaim(self, address: StoreAddress, pools: Sequence[Pool]) -> None:
        """Take back the jobs whose worker and supervisor are both gone."""

        def answered(answer: _Settled | Exception | None) -> None:
            if answer is not None:
                self._announce(address, answer)
                if not self.swept:
                    self.swept = True
                    self._on_settled()

        self._context.stores.ask(partial(_reclaim, pools), answered, address)

    def _is_in_use(self, address: StoreAddress) -> bool:
        context = self._context
        pools = [context.launch.pool] if context.launch.pool else context.config.pools
        return address == context.stores.main or any(pool.store == address.url for pool in pools)

    def _announce(self, address: StoreAddress, settled: _Settled | Exception) -> None:
        for outcome, payload in settled if isinstance(settled, list) else ():
            level, event, fields = policy.as_event(outcome, payload)
            self._context.log(level, event, **fields)
            if outcome.kind == "failed" and payload.job != FAILURE_NOTICE:
                self.unnotified.append((address, outcome, payload))
        self._notify()

    def _notify(self) -> None:
        """Whether the app listens is known only once it has been read."""
        context, config = self._context, self._context.config
        being_read = not (config.complete or "app" in context.problems or context.holds.stopping)
        if being_read and self.unnotified:
            return context.timers.after(0.1, self._notify, self._notify)
        failures, self.unnotified = self.unnotified, []
        if config.hears_failures or not config.complete:
            for address, outcome, payload in failures:
                context.stores.ask(partial(_push_notice, outcome, payload), address=address)


def _settle(death: WorkerExit, store: Store) -> _Settled:
    settled = []
    if claim := store.jobs.held(death.owner):
        payload = payload_or_blank(claim.payload)
        if store.jobs.settle(death.owner, outcome := death.outcome(claim, payload)):
            settled.append((outcome, payload))
    store.jobs.retire(death.owner)
    return settled


def _reclaim(pools: Sequence[Pool], store: Store) -> _Settled | None:
    """Those of other pools' queues too: a job's `concurrency` spans all queues."""
    if (abandoned := store.jobs.abandoned()) is None:
        return None
    settled = []
    for owner, claim in abandoned:
        pool = next((pool for pool in pools if claim.queue in pool.queues), _UNKNOWN_POOL)
        payload = payload_or_blank(claim.payload)
        outcome = policy.after_crash(claim, payload, pool, "its supervisor was lost too")
        if store.jobs.settle(owner, outcome, if_abandoned=True):
            settled.append((outcome, payload))
    return settled


def _push_notice(outcome: Outcome, payload: Payload, store: Store) -> None:
    """Listeners live in the app, which only a worker imports."""
    facts = policy.facts_of(outcome.claim, payload)
    facts |= {"args": payload.args, "kwargs": payload.kwargs, "error": outcome.error}
    fields = {key: Raw(msgspec.json.encode(value)) for key, value in facts.items()}
    notice = Payload(PAYLOAD_VERSION, FAILURE_NOTICE, kwargs=fields, tries=1, max_crashes=1)
    store.jobs.push([NewJob(new_id(), outcome.claim.queue, msgspec.json.encode(notice))])
