"""Claiming and settling jobs in the store, and waiting out its outages."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from tickd.ipc.worker import WorkerSpec
from tickd.model import job_outcomes
from tickd.model.errors import StoreError
from tickd.model.job import Claim, Outcome
from tickd.model.text import redact
from tickd.stores.contract import Idle, Store
from tickd.worker.log import WorkerLog
from tickd.worker.sleeper import Sleeper

_LONGEST_BACKOFF = 2.0


@dataclass(eq=False)
class Consumer:
    _spec: WorkerSpec
    _store: Store
    _log: WorkerLog
    _sleeper: Sleeper

    def __post_init__(self) -> None:
        self._unsettled: Outcome | None = None
        self._woken = self._unanswered = False
        self._backoff = 0.0

    @property
    def last_was_notice(self) -> bool:
        return self._unsettled is not None and self._unsettled.kind == "delivered"

    def claim(self, queues: Sequence[str]) -> Claim | Idle:
        """The same step settles the last job. If it fails, this backs off and claims nothing."""
        owner, lease = self._spec.owner, self._spec.lease
        try:
            answer = self._store.jobs.step(owner, self._unsettled, queues, lease, self._woken)
        except StoreError as error:
            self._unanswered = True
            self._back_off(error)
            return Idle(0)
        self._unsettled, self._woken, self._unanswered = None, False, False
        if self._backoff:
            self._backoff = 0.0
            self._log("info", "store.recovered", {"store": redact(self._spec.store)})
        return answer

    def wait(self, queues: Sequence[str], timeout: float) -> None:
        self._store.jobs.wait(queues, max(timeout, 0), self._sleeper.read_fd)
        self._woken = True
        self._sleeper.sleep(0)

    def settle_at_next_claim(self, outcome: Outcome) -> None:
        self._unsettled = outcome

    def flush(self) -> None:
        """For when the next claim may be long in coming."""
        if self._unsettled:
            self.settle(self._unsettled)
            self._unsettled = None

    def settle(self, outcome: Outcome) -> None:
        """It keeps trying, or the job would run again; but an orphan has nobody to end its wait."""
        give_up = time.monotonic() + max(self._spec.lease, 60)
        while not self._spec.is_orphaned() or time.monotonic() < give_up:
            try:
                self._store.jobs.settle(self._spec.owner, outcome)
                return
            except StoreError as error:
                self._back_off(error)

    def put_back_unseen(self) -> None:
        """A step whose answer was lost may have claimed a job, which must not sit out a pause."""
        if self._unanswered:
            with suppress(StoreError):
                if claim := self._store.jobs.held(self._spec.owner):
                    self.settle(job_outcomes.untouched(claim, ""))
                self._unanswered = False

    def close(self) -> None:
        self._store.close()

    def _back_off(self, error: StoreError) -> None:
        if not self._backoff:
            self._log("warning", "store.unavailable", {"error": str(error)})
        self._backoff = min(max(self._backoff * 2, 0.05), _LONGEST_BACKOFF)
        self._sleeper.sleep(self._backoff)
