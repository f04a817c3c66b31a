"""Claiming and settling jobs in the store, and waiting out its outages."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from tickd.ipc.worker import StatusPage, WorkerSpec
from tickd.model import job_outcomes
from tickd.model.errors import StoreError
from tickd.model.job import Claim, Outcome
from tickd.model.payload import payload_or_blank
from tickd.model.text import redact
from tickd.stores.contract import Step, Store
from tickd.worker.flow_keeper import FlowKeeper, may_stop_a_flow
from tickd.worker.log import WorkerLog
from tickd.worker.side_calls import SideCalls
from tickd.worker.sleeper import Sleeper
from tickd.worker.stats_reporter import StatsReporter

_LONGEST_BACKOFF = 2.0


@dataclass(eq=False)
class Consumer:
    _spec: WorkerSpec
    _page: StatusPage
    _store: Store
    _log: WorkerLog
    _sleeper: Sleeper

    def __post_init__(self) -> None:
        self.unsettled: list[Outcome] = []
        """The next step takes these along."""
        self.overruled: set[str] = set()
        """The jobs that the last step found to be cancelled."""
        self.side_calls = SideCalls(self._log)
        self.stats = StatsReporter(self._store.statistics, self.side_calls)
        self._in_doubt: set[int] = set()
        self._woken = False
        self._backoff = 0.0
        self._flows = FlowKeeper(self._store, self._log)
        self._has_met_flows = False

    def step(self, places: Sequence[int], queues: Sequence[str]) -> Step:
        """If it fails, this backs off and claims nothing."""
        spec, outcomes = self._spec, self.unsettled
        if self._has_met_flows and places and may_stop_a_flow(outcomes):
            # Settle first, or this step would claim members that the failure is to cancel.
            self.step((), ())
            return Step([])
        try:
            step = self._store.jobs.step(
                spec.owner, outcomes, places, queues, spec.lease, self._woken
            )
        except StoreError as error:
            self._in_doubt.update(places)
            self._back_off(error)
            return Step([])
        if step.cancelled or self.overruled:
            self._note_overruled(set(step.cancelled))
        self.unsettled, self._woken = [], False
        self.stats.send_if_due()
        if self._backoff:
            self._backoff = 0.0
            self._log("info", "store.recovered", {"store": redact(spec.store)})
        if self._in_doubt:
            self._in_doubt.difference_update(places)
            self.put_back_unseen()
        for claim in step.claims:
            if claim.flow:
                self._has_met_flows = True
        return self._advance_flows(step, outcomes) if self._has_met_flows else step

    def confirm(self, claim: Claim) -> bool:
        """Whether a job that must never repeat may start. If the store is away, it goes back."""
        try:
            return self._store.jobs.confirm(self._spec.owner, claim)
        except StoreError as error:
            self._in_doubt.add(claim.place)
            self._back_off(error)
            return False

    def wait(self, queues: Sequence[str], timeout: float) -> None:
        self._page.note_room(until=math.inf)
        self._store.jobs.wait(queues, max(timeout, 0), self._sleeper.read_fd)
        self._page.note_room(until=time.monotonic())
        self._woken = True
        self._sleeper.sleep(0)

    def flush(self) -> None:
        """Settle until it works, or jobs would run again. Only an orphaned worker gives up."""
        give_up = time.monotonic() + max(self._spec.lease, 60)
        while self.unsettled and (not self._spec.is_orphaned() or time.monotonic() < give_up):
            self.step((), ())

    def stand_by(self) -> None:
        """For as long as the worker takes no jobs."""
        self.flush()
        self.put_back_unseen()
        self._store.jobs.stop_waiting()
        self.stats.send_if_due()

    def put_back_unseen(self) -> None:
        """A step whose answer was lost may have claimed jobs, which must not sit out a pause."""
        if self._in_doubt and not self.unsettled:
            with self.side_calls.trying("put back jobs"):
                jobs, owner = self._store.jobs, self._spec.owner
                unseen = [claim for claim in jobs.held(owner) if claim.place in self._in_doubt]
                jobs.settle(owner, [Outcome(claim, "returned") for claim in unseen])
                self._in_doubt.clear()

    def close(self) -> None:
        self.stats.send()
        self._store.close()

    def _advance_flows(self, step: Step, settled: Sequence[Outcome]) -> Step:
        flows, dropped = self._flows, []
        flows.due.update(step.due_flows)
        try:
            dropped = flows.drop_cancelled(step, settled)
            if flows.due:
                step = step._replace(wait=0.0)  # There may be a new job.
                flows.advance()
        except StoreError as error:
            self._back_off(error)
        if not dropped:
            return step
        self.unsettled += dropped
        ids = {outcome.claim.id for outcome in dropped}
        return step._replace(claims=[c for c in step.claims if c.id not in ids], wait=0.0)

    def _note_overruled(self, ids: set[str]) -> None:
        self.overruled = ids
        for outcome in self.unsettled:
            if (claim := outcome.claim).id in ids and outcome.kind not in ("cancelled", "expired"):
                payload = payload_or_blank(claim.payload)
                self._log(*job_outcomes.as_event(Outcome(claim, "cancelled"), payload))

    def _back_off(self, error: StoreError) -> None:
        if not self._backoff:
            self._log("warning", "store.unavailable", {"error": str(error)})
        self._backoff = min(max(self._backoff * 2, 0.05), _LONGEST_BACKOFF)
        self._sleeper.sleep(self._backoff)
