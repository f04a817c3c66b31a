"""Keeping each pool at its number of workers, and each worker to its limits."""

import os
import time
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial

from tickd.ipc.worker import WorkerReport, WorkerState, note_renewal, read_exit_reason, read_report
from tickd.model.config import LogLevel, Pool
from tickd.model.control import WorkerStatus
from tickd.model.errors import Exit
from tickd.model.text import redact
from tickd.model.units import format_duration
from tickd.processes.spawn import SpawnError
from tickd.stores.contract import Store
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.output.spool import FinalEvent
from tickd.supervisor.pools.extra_workers import ExtraWorkers, room_in
from tickd.supervisor.pools.job_rescuer import TIMED_OUT, Blame, JobRescuer
from tickd.supervisor.pools.scaler import REVIEW_EVERY, Scaler
from tickd.supervisor.pools.spawning import respawn_gap
from tickd.supervisor.pools.worker import Worker, start_worker
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.children import Child, Children
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.store_client import StoreAddress, StoreClient
from tickd.supervisor.runtime.timers import Timers

_INSPECT_EVERY = 0.25
_EXIT_MARGIN = 2.0


@dataclass(kw_only=True)
class PoolsShare:
    workers: list[Worker]
    done: dict[str, int]
    """By pool, how many workers have ended and are not replaced, as with `--stop-when-empty`."""


@dataclass(eq=False)
class Pools:
    _invocation: Invocation
    _active: ActiveConfig
    _pause_state: PauseState
    _timers: Timers
    _log: Log
    _problems: Problems
    _children: Children
    _stores: StoreClient
    _output: OutputCollector
    _rescuer: JobRescuer
    _scaler: Scaler

    def __post_init__(self) -> None:
        self.workers: list[Worker] = []
        self.exit_code = Exit.OK
        self._done: Counter[str] = Counter()
        self._boot_failures: Counter[str] = Counter()
        self._last_was_full: dict[str, bool] = {}
        self._had_side_worker: set[str] = set()
        self._extra = ExtraWorkers(self._timers, self._problems)

    @property
    def wanted(self) -> tuple[Pool, ...]:
        if self._pause_state.stopping:
            return ()
        if self._invocation.pool:
            return (self._invocation.pool,)
        return self._active.config.pools if self._invocation.mode.starts_pools else ()

    @property
    def are_done(self) -> bool:
        are_done = (self._done[pool.name] >= pool.most_processes for pool in self.wanted)
        return not self.workers and all(are_done)

    def reconcile(self) -> None:
        """Each worker counts until it has exited, so a pool never exceeds its bound."""
        for worker in self.workers:
            worker.order(self._pause_state.closed_queues(worker.pool))
        if (self.workers or self.wanted) and self._inspect not in self._timers:
            self._timers.after(_INSPECT_EVERY, self._inspect, self._inspect)
            self._keep_leases()
        if self._scaling and self._review not in self._timers:
            self._timers.after(0, self._review, self._review)
        stalled = []
        for pool in self.wanted:
            missing = self._fit_to_size(pool) - self._done[pool.name]
            room = room_in(pool, self._workers_of(pool))
            if missing > 0 >= room and pool.concurrency > 1 and not self._staying(pool):
                stalled.append(pool)
            # A new worker might find the queue empty just before a dead worker's job is put back.
            waiting = pool.stop_when_empty and self._rescuer.may_put_back_more
            for _ in range(0 if waiting else min(missing, room)):
                if ("respawn", pool.name) not in self._timers:
                    self._start(pool)
        self._extra.note_stalled(stalled)

    def replace_all(self) -> None:
        """Each worker stops after its current job."""
        for worker in self.workers:
            self._retire(worker)
        for name in list(self._boot_failures):
            self._booted(name)
            self._timers.cancel(("respawn", name))
        self.reconcile()

    def kill_all(self) -> None:
        for worker in self.workers:
            self._children.end(worker.child, "killed", "the shutdown ran out of time")

    def statuses(self) -> list[WorkerStatus]:
        statuses = [worker.status() for worker in self.workers]
        for pool in self.wanted:
            if error := self._problems.current.get(f"pool {pool.name}"):
                statuses.append(
                    WorkerStatus(pool.name, None, "failing", None, None, pool.queues, error)
                )
        return statuses

    def shrunk(self) -> list[WorkerStatus]:
        return [
            WorkerStatus(
                p.name, None, "shrunk", None, None, p.queues, store=redact(p.store) or None
            )
            for p in self._scaling
            if not self._staying(p)
        ]

    def save(self) -> PoolsShare:
        return PoolsShare(workers=self.workers, done=self._done)

    def restore(self, share: PoolsShare) -> None:
        self._done = Counter(share.done)
        for worker in share.workers:
            self._watch(worker)
            self._scaler.note_inherited(worker)

    @property
    def _scaling(self) -> list[Pool]:
        return [pool for pool in self.wanted if pool.max_processes > pool.processes]

    def _workers_of(self, pool: Pool) -> list[Worker]:
        return [worker for worker in self.workers if worker.pool.name == pool.name]

    def _staying(self, pool: Pool) -> list[Worker]:
        return [worker for worker in self._workers_of(pool) if worker.is_staying]

    def _fit_to_size(self, pool: Pool) -> int:
        """Retire the least busy workers, or recall surplus ones. Returns how many are missing."""
        staying, size = self._staying(pool), self._scaler.size_of(pool)
        if len(staying) > size:
            for worker in sorted(staying, key=lambda each: -each.usage().load)[size:]:
                self._retire(worker, is_surplus=True)
        for worker in self._workers_of(pool):
            can_stay = worker.is_surplus and not (worker.is_leaving or worker.child.ending)
            if can_stay and len(staying) < size:
                worker.retiring = worker.is_surplus = False
                worker.order(self._pause_state.closed_queues(pool))
                staying.append(worker)
        return size - len(staying)

    def _review(self) -> None:
        if pools := self._scaling:
            self._timers.after(REVIEW_EVERY, self._review, self._review)
        for pool in pools:
            self._scaler.review(pool, self._staying(pool))

    def _retire(self, worker: Worker, is_surplus: bool = False) -> None:
        worker.retiring, worker.is_surplus = True, is_surplus
        worker.order(self._pause_state.closed_queues(worker.pool))
        if read_report(worker.page).state == WorkerState.BOOTING:  # It reads no orders yet.
            self._children.end(worker.child, "killed", "it was no longer needed")

    def _watch(self, worker: Worker) -> None:
        self.workers.append(worker)
        self._output.follow(worker.spool)
        self._children.watch(worker.child, partial(self._exited, worker))

    def _start(self, pool: Pool, is_side: bool = False) -> None:
        address, closed = self._stores.address_of(pool.store), self._pause_state.closed_queues(pool)
        try:
            worker = start_worker(pool, address, closed, self._active, self._output, is_side)
        except SpawnError as error:
            return self._boot_failed(pool, str(error), is_side)
        worker.follows_full = not is_side and self._last_was_full.pop(pool.name, False)
        self._watch(worker)
        self._extra.offer_side_workers(pool, [worker])
        fields = worker.labels | ({"side": True} if is_side else {})
        self._log("info", "worker.started", **fields, queues=",".join(pool.queues))
        self._stores.ask(partial(self._renew, [worker.owner]), address=worker.address)

    def _inspect(self) -> None:
        now = time.monotonic()
        boot_limit = self._active.settings.import_timeout
        for worker in self.workers:
            report, child = read_report(worker.page), worker.child
            if report.state == WorkerState.BOOTING:
                if 0 < boot_limit < now - (report.deadline or child.started):
                    why = f"the app took more than {format_duration(boot_limit)} to import"
                    self._children.end(child, "timeout", why)
                continue
            if report.state == WorkerState.STOPPING:  # Its own watchdog may never get the GIL.
                worker.leave_by = worker.leave_by or now + worker.pool.kill_after + _EXIT_MARGIN
                if now > worker.leave_by:
                    self._children.end(child, "killed", "it did not exit in time")
            if worker.is_staying and (report.job_id or not worker.pool.listen):
                self._booted(worker.pool.name)
            late = report.deadline and now > report.deadline + worker.pool.kill_after
            if report.state == WorkerState.BUSY and late and not child.ending:
                worker.overdue = (report.job_id, report.attempt)
                self._children.end(child, "timeout", "the job ran past its timeout, and was killed")
        if self.workers or self.wanted:
            self._timers.after(_INSPECT_EVERY, self._inspect, self._inspect)
        for pool in self.wanted:
            if pool.concurrency > 1:
                self._add_extra_workers(pool, self._workers_of(pool))

    def _add_extra_workers(self, pool: Pool, workers: list[Worker]) -> None:
        self._extra.offer_side_workers(pool, workers)
        if changed := [worker for worker in workers if worker.has_changed_its_mind()]:
            self._last_was_full[pool.name] = all(worker.usage().is_full for worker in changed)
            self.reconcile()
        elif self._extra.needs_side_worker(pool, workers):
            self._start(pool, is_side=True)

    def _keep_leases(self) -> None:
        owners: dict[StoreAddress, list[str]] = defaultdict(list)
        pools: dict[StoreAddress, list[Pool]] = defaultdict(list)
        for worker in self.workers:
            owners[worker.address].append(worker.owner)
            note_renewal(worker.page)
        for death in self._rescuer.unsettled.values():
            owners[death.address].append(death.owner)
        for pool in self.wanted:
            pools[self._stores.address_of(pool.store)].append(pool)
        for address, names in owners.items():
            self._stores.ask(partial(self._renew, names), address=address)
        for address, served in pools.items():
            self._rescuer.reclaim(address, served)
        if owners or pools:
            pause = min(self._active.settings.lease / 4, 2.0)
            self._timers.after(pause, self._keep_leases, self._keep_leases)

    def _renew(self, owners: list[str], store: Store) -> None:
        store.jobs.renew(owners, self._active.settings.lease)

    def _exited(self, worker: Worker, child: Child) -> None:
        pool = worker.pool
        report, reason = read_report(worker.page), read_exit_reason(worker.page)
        if not child.ending and (reason == "timeout" or report.state == WorkerState.BUSY):
            # Kill the job's processes first, or they could run beside its next attempt.
            child.ending, child.kill_at = "killed", time.monotonic()
            return self._children.watch(child, partial(self._exited, worker))
        how = child.why or reason or child.how_it_died
        blame, cause = _blame(child, report), how
        if reason == "timeout":
            blame, cause = "limit", TIMED_OUT
        death = worker.death(blame, cause, timed_out="timeout" in (reason, child.ending))
        if worker.is_staying:
            self._last_was_full[pool.name] = worker.usage().is_full
        self.workers.remove(worker)
        os.close(worker.page)
        self._rescuer.settle(death)
        fields = worker.labels | {"exit_code": child.exit_code, "reason": how}
        expected = report.state == WorkerState.STOPPING or (worker.retiring and blame == "nobody")
        level: LogLevel = "info" if expected else "warning"
        self._output.close(worker.spool, FinalEvent(level, "worker.exited", fields))
        if report.state == WorkerState.BOOTING and not worker.retiring:
            self._boot_failed(pool, how, worker.is_side)
        elif worker.is_side:
            self._had_side_worker.add(pool.name)
        elif reason == "empty" or (pool.once and report.job_id):
            self._done[pool.name] += 1
        elif not report.job_id and not worker.retiring:
            self._timers.at(child.started + 1, ("respawn", pool.name), self.reconcile)
        if pool.name in self._had_side_worker and not self._workers_of(pool):
            # It may have left a job after the others had found the queues empty.
            self._had_side_worker.remove(pool.name)
            self._done[pool.name] = max(self._done[pool.name] - 1, 0)
        self.reconcile()

    def _boot_failed(self, pool: Pool, why: str, is_side: bool) -> None:
        if is_side:
            self._log("error", "worker.boot_failed", pool=pool.name, error=why, side=True)
            return self._extra.note_boot_failure(pool)
        message = f'the workers of "{pool.name}" cannot start: {why}'
        self._problems.report(f"pool {pool.name}", "worker.boot_failed", message, pool=pool.name)
        if pool.stop_when_empty:
            self._done[pool.name], self.exit_code = pool.processes, Exit.FAILURE
        if ("respawn", pool.name) not in self._timers:
            self._boot_failures[pool.name] += 1
            gap = respawn_gap(self._boot_failures[pool.name])
            self._timers.after(gap, ("respawn", pool.name), self.reconcile)

    def _booted(self, pool: str) -> None:
        self._boot_failures.pop(pool, None)
        self._problems.clear(f"pool {pool}")


def _blame(child: Child, report: WorkerReport) -> Blame:
    if child.ending in ("timeout", "memory"):
        return "limit"
    if child.why or report.state in (WorkerState.BOOTING, WorkerState.STOPPING):
        return "nobody"
    return "crash"
