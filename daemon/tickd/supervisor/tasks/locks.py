"""Overlap locks on this host, and what a run does when its lock is taken."""

from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from tickd.supervisor.runtime.timers import Timers
from tickd.supervisor.tasks.one_server import OneServer
from tickd.supervisor.tasks.run import Report, Run
from tickd.supervisor.tasks.run_journal import RunJournal

_REPLACED = "a newer run replaced it"


@dataclass(eq=False)
class Locks:
    _timers: Timers
    _run_journal: RunJournal
    _one_server: OneServer
    _report: Report

    def __post_init__(self) -> None:
        self._holders: dict[str, Run] = {}
        self._holders_by_task: dict[str, Run] = {}
        self._waiters: dict[str, dict[str, Run]] = {}
        """By lock and then by task, in the order of their coming."""

    def acquire(self, run: Run) -> None:
        if run.task.command_lock and not run.blocked:
            self._join_older_run(run)
        lock, policy = run.task.lock_name, run.task.overlap
        if not lock:
            return self._report(run, "done")
        holder = self._holders.get(lock)
        elsewhere = not holder and any(
            map(self._run_journal.is_held_elsewhere, run.task.lock_names)
        )
        if not elsewhere and self._next_for(lock, default=run) is run:
            self._take(run)
            return self._report(run, "done")
        waiter = self._other_waiter(run, holder)
        if policy == "skip" or (policy == "wait" and waiter):
            return self._report(run, "refused")
        if waiter:
            self._report(waiter, "refused", _REPLACED)
        self._waiters.setdefault(lock, {})[run.task.name] = run
        if elsewhere:
            return self._one_server.wait_for_other(run)
        run.blocked = True
        if policy == "replace":
            self.displace(lock, run.id)
        if self._next_for(lock) is run:
            self._report(run, "unblocked")

    def displace(self, lock: str, by: str) -> None:
        holder = self._holders.get(lock)
        if holder and holder.id != by.partition(".")[0]:
            self._report(holder, "must_end", _REPLACED)

    def resume(self, run: Run) -> None:
        """Take again what the run held before a restart or a crash."""
        if run.holds_lock:
            self._take(run)
        if run.lease_until:
            self._one_server.keep_lease(run, at_least=1.0)

    def start_expiry(self, run: Run) -> None:
        if run.holds_lock and run.task.overlap_expires:
            expires = run.started + run.task.overlap_expires
            self._timers.at(expires, (run, "expiry"), partial(self.release, run))

    def release(self, run: Run) -> None:
        """Give up the lock, or the wait for it."""
        self._timers.cancel((run, "expiry"))
        self._one_server.release(run)
        self._run_journal.save(run)
        if not (lock := run.task.lock_name):
            return
        self._stop_waiting(run)
        if self._holders.get(lock) is run:
            del self._holders[lock]
        if self._holders_by_task.get(run.task.name) is run:
            del self._holders_by_task[run.task.name]
        run.holds_lock = False
        if successor := self._next_for(lock):
            self._report(successor, "unblocked")

    def _next_for(self, lock: str, default: Run | None = None) -> Run | None:
        """Who may take the lock now."""
        if lock in self._holders:
            return None
        return next(iter(self._waiters.get(lock, {}).values()), default)

    def _other_waiter(self, run: Run, holder: Run | None) -> Run | None:
        """Another run of the task that waits for the lock, on this host or across hosts."""
        if holder and holder.task.name == run.task.name and holder.blocked:
            return holder
        waiter = self._waiters.get(run.task.lock_name, {}).get(run.task.name)
        return None if waiter is run else waiter

    def _join_older_run(self, run: Run) -> None:
        """An older run of this crontab line may hold its lock under another name, as of 0.1.0."""
        if holder := self._holders_by_task.get(run.task.name):
            run.task = replace(run.task, command_lock=holder.task.lock_name)

    def _take(self, run: Run) -> None:
        self._stop_waiting(run)
        self._holders[run.task.lock_name] = self._holders_by_task[run.task.name] = run
        run.holds_lock = True

    def _stop_waiting(self, run: Run) -> None:
        waiters = self._waiters.get(run.task.lock_name, {})
        if waiters.get(run.task.name) is run:
            del waiters[run.task.name]
            if not waiters:
                del self._waiters[run.task.lock_name]
