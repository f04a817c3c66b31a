"""Putting back, or failing, the jobs that dead workers held, and advancing the flows they left."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from tickd.ipc.worker import FAILURE_NOTICE
from tickd.model import job_outcomes
from tickd.model.config import Pool
from tickd.model.errors import StoreError
from tickd.model.ids import new_id, undelayed
from tickd.model.job import PLAIN_PAYLOAD, Claim, NewJob, Outcome, Payload
from tickd.model.job_stats import Report
from tickd.model.payload import marked_alone, payload_or_blank
from tickd.stores.contract import Store
from tickd.stores.job_stats import send_report
from tickd.supervisor.pools.flow_advancer import FlowAdvancer
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.store_client import StoreAddress, StoreClient
from tickd.supervisor.runtime.timers import Timers

Blame = Literal["limit", "crash", "nobody"]
TIMED_OUT = "JobTimeout: the job ran past its timeout"
_UNKNOWN_POOL = Pool("", max_crashes=0)
_Settled = list[tuple[Outcome, Payload]]


class WorkerDeath(Struct, frozen=True):
    """Claims are named by id and attempt. One that is not named here was never started."""

    owner: str
    pool: Pool
    address: StoreAddress
    job: tuple[str, int]
    """The one that the blame is for, in a worker with one place."""
    blame: Blame
    how: str
    timed_out: bool = False
    """Whether the limit was a timeout."""
    started: frozenset[tuple[str, int]] = frozenset()
    overdue: frozenset[tuple[str, int]] = frozenset()
    delay: float = 0.0
    """The least pause before a job's next attempt, in which the last one's statements end."""

    def outcomes(self, claims: Sequence[Claim]) -> list[Outcome]:
        held = {(claim.id, claim.attempt) for claim in claims}
        suspects, overdue = held & {*self.started, self.job}, held & self.overdue
        if self.blame == "nobody":
            suspects = overdue = set()
        elif self.timed_out and self.overdue:  # The overdue jobs or their listeners are to blame.
            suspects = overdue
        outcomes = [self._outcome(claim, suspects, overdue) for claim in claims]
        return [replace(outcome, delay=max(outcome.delay, self.delay)) for outcome in outcomes]

    def _outcome(
        self, claim: Claim, suspects: set[tuple[str, int]], overdue: set[tuple[str, int]]
    ) -> Outcome:
        payload, how, name = payload_or_blank(claim.payload), self.how, (claim.id, claim.attempt)
        if name in overdue:
            claim = replace(claim, payload=marked_alone(claim.payload))  # It got a worker killed.
            return self._after_timeout(claim, payload, how if self.timed_out else TIMED_OUT)
        if suspects != {name}:
            has_started = name in {*self.started, self.job} and payload.job != FAILURE_NOTICE
            if has_started and job_outcomes.must_never_repeat(payload, self.pool):
                return job_outcomes.cut_off(claim, payload, how)
            if name in suspects:
                return _among_several(claim, len(suspects), how)
            return job_outcomes.untouched(claim, f"its worker stopped: {how}")
        if self.timed_out:
            return self._after_timeout(claim, payload, how)
        if self.blame == "limit":
            return self._after_limit(claim, payload, how)
        return job_outcomes.after_crash(claim, payload, self.pool, how)

    def _after_timeout(self, claim: Claim, payload: Payload, how: str) -> Outcome:
        is_retried = job_outcomes.retries_on(payload, job_outcomes.TIMEOUT_KINDS)
        return self._after_limit(claim, payload, how, is_retried)

    def _after_limit(
        self, claim: Claim, payload: Payload, how: str, is_retried: bool = True
    ) -> Outcome:
        was_killed = self.how != TIMED_OUT  # Otherwise the job has raised, and could clean up.
        if was_killed and job_outcomes.must_never_repeat(payload, self.pool):
            is_retried = False
        return job_outcomes.after_error(claim, payload, self.pool, how, is_retried=is_retried)


@dataclass(kw_only=True)
class JobRescuerShare:
    deaths: list[WorkerDeath]


@dataclass(eq=False)
class JobRescuer:
    _invocation: Invocation
    _active: ActiveConfig
    _pause_state: PauseState
    _timers: Timers
    _log: Log
    _problems: Problems
    _stores: StoreClient
    _on_settled: Callable[[], None]

    def __post_init__(self) -> None:
        self.unsettled: dict[str, WorkerDeath] = {}
        self._unnotified: list[tuple[StoreAddress, Outcome, Payload]] = []
        self._has_reclaimed = False
        self._flows = FlowAdvancer(self._problems, self._stores)

    @property
    def is_busy(self) -> bool:
        return bool(self.unsettled or self._unnotified)

    @property
    def may_put_back_more(self) -> bool:
        return bool(self.unsettled) or not self._has_reclaimed

    def save(self) -> JobRescuerShare:
        return JobRescuerShare(deaths=list(self.unsettled.values()))

    def restore(self, share: JobRescuerShare) -> None:
        for death in share.deaths:
            self.settle(death)

    def settle(self, death: WorkerDeath) -> None:
        """It keeps trying, so a store that is away delays this and loses nothing."""

        def answered(answer: _Settled | Exception) -> None:
            if isinstance(answer, Exception):
                if self._is_in_use(death.address):
                    return self._timers.after(0.5, death.owner, partial(self.settle, death))
                self._stores.forget(death.address)  # Its next user will take the job back.
            del self.unsettled[death.owner]
            self._announce(death.address, answer)
            self._on_settled()

        self.unsettled[death.owner] = death
        self._flows.advance_after(partial(_settle, death), answered, death.address)

    def reclaim(self, address: StoreAddress, pools: Sequence[Pool]) -> None:
        """Take back the jobs whose worker and supervisor are both gone."""

        def answered(answer: _Settled | Exception | None) -> None:
            if answer is not None:
                self._announce(address, answer)
                if not self._has_reclaimed:
                    self._has_reclaimed = True
                    self._on_settled()

        self._flows.advance_after(partial(_reclaim, pools), answered, address)

    def _is_in_use(self, address: StoreAddress) -> bool:
        pools = [self._invocation.pool] if self._invocation.pool else self._active.config.pools
        return address == self._stores.main or any(pool.store == address.url for pool in pools)

    def _announce(self, address: StoreAddress, settled: _Settled | Exception) -> None:
        for outcome, payload in settled if isinstance(settled, list) else ():
            level, event, fields = job_outcomes.as_event(outcome, payload)
            self._log(level, event, **fields)
            if outcome.kind == "failed" and payload.job != FAILURE_NOTICE:
                self._unnotified.append((address, outcome, payload))
        self._notify()

    def _notify(self) -> None:
        """Whether the app listens is known only once it has been read."""
        config = self._active.config
        being_read = self._active.awaits_app(self._problems) and not self._pause_state.stopping
        if being_read and self._unnotified:
            return self._timers.after(0.1, self._notify, self._notify)
        failures, self._unnotified = self._unnotified, []
        if config.hears_failures or not config.complete:
            for address, outcome, payload in failures:
                self._send_notice(address, _notice_of(outcome, payload))

    def _send_notice(self, address: StoreAddress, notice: NewJob) -> None:
        """It keeps trying, since a full store may settle a job and still refuse a new one."""

        def answered(answer: object) -> None:
            if isinstance(answer, Exception) and self._is_in_use(address):
                self._timers.after(1.0, notice.id, partial(self._send_notice, address, notice))

        self._stores.ask(lambda store: store.jobs.push([notice], notice.id), answered, address)


def _among_several(claim: Claim, count: int, how: str) -> Outcome:
    return job_outcomes.again_alone(claim, f"its worker died with {count} jobs ({how})")


def _settle(death: WorkerDeath, store: Store) -> _Settled:
    settled = _apply(store, death.owner, death.outcomes(store.jobs.held(death.owner)))
    store.jobs.retire(death.owner)
    return settled


def _reclaim(pools: Sequence[Pool], store: Store) -> _Settled | None:
    """Those of other pools' queues too: a job's `concurrency` spans all queues."""
    if (abandoned := store.jobs.abandoned()) is None:
        return None
    settled, how = [], "its supervisor was lost too"
    for owner, claims in abandoned.items():
        if len(claims) > 1:
            outcomes = [_among_several(claim, len(claims), how) for claim in claims]
        else:
            (claim,) = claims
            pool = next((pool for pool in pools if claim.queue in pool.queues), _UNKNOWN_POOL)
            outcomes = [job_outcomes.after_crash(claim, payload_or_blank(claim.payload), pool, how)]
        settled += _apply(store, owner, outcomes, if_abandoned=True)
    return settled


def _apply(
    store: Store, owner: str, outcomes: list[Outcome], if_abandoned: bool = False
) -> _Settled:
    overruled = store.jobs.settle(owner, outcomes, if_abandoned) if outcomes else {}
    settled = []
    for outcome in outcomes:
        if (claim := outcome.claim).id in overruled:
            stored = Outcome(claim, "cancelled") if overruled[claim.id] else outcome
            settled.append((stored, payload_or_blank(claim.payload)))
    _report_stats(store, settled)
    return settled


def _report_stats(store: Store, settled: _Settled) -> None:
    """Nobody knows how long these jobs waited or ran, so they are only counted."""
    report = Report(time.time())
    for outcome, payload in settled:
        if payload.job != FAILURE_NOTICE:
            report.of(payload.job).count(outcome)
    if any(stats.attempts for stats in report.jobs.values()):
        with suppress(StoreError):
            send_report(store.statistics, new_id(), report)


def _notice_of(outcome: Outcome, payload: Payload) -> NewJob:
    """Listeners live in the app, which only a worker imports."""
    facts = job_outcomes.facts_of(outcome.claim, payload)
    facts |= {"args": payload.args, "kwargs": payload.kwargs, "error": outcome.error}
    fields = {key: Raw(msgspec.json.encode(value)) for key, value in facts.items()}
    notice = Payload(PLAIN_PAYLOAD, FAILURE_NOTICE, kwargs=fields, tries=1, max_crashes=1)
    notice.headers, notice.trace = payload.headers, payload.trace
    return NewJob(undelayed(new_id()), outcome.claim.queue, msgspec.json.encode(notice))
