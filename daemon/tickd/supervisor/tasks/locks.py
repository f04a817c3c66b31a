"""Overlap: what a run does when its lock is taken on this host."""

from functools import partial

from msgspec.structs import replace

from tickd.supervisor.runtime.context import Context
from tickd.supervisor.tasks.one_server import Shared
from tickd.supervisor.tasks.phases import Flow
from tickd.supervisor.tasks.recovery import is_held_elsewhere
from tickd.supervisor.tasks.run import Run
from tickd.supervisor.tasks.run_queue import Locks


class Locking:
    def __init__(self, context: Context, flow: Flow, shared: Shared) -> None:
        self._context = context
        self._flow = flow
        self._shared = shared
        self.locks = Locks()

    def acquire(self, run: Run) -> None:
        if run.task.command_lock and not run.blocked:
            self._join_older_run(run)
        lock, policy = run.task.lock_name, run.task.overlap
        if not lock:
            return self._flow.enter(run, "queued")
        holder = self.locks.holder(lock)
        elsewhere = not holder and any(
            is_held_elsewhere(name, self._context) for name in run.task.lock_names
        )
        if not holder and not elsewhere and self.locks.is_next(run):
            self.locks.take(run)
            return self._flow.enter(run, "leasing")
        # A run that has this host's lock may itself be waiting for another host's.
        waits_too = holder and holder.task.name == run.task.name and holder.blocked
        waiter = holder if waits_too else self.locks.waiter_like(run)
        if policy == "skip" or (policy == "wait" and waiter):
            return self._flow.skip(run, "overlap")
        if waiter:
            self._flow.skip(waiter, "overlap", "a newer run replaced it")
        self.locks.wait(run)
        if elsewhere:
            return self._shared.wait_for_other(run)
        run.blocked = True
        if policy == "replace":
            self.displace(lock, run.id)
        if not self.locks.holder(lock) and self.locks.is_next(run):
            self._flow.wake(run)

    def displace(self, lock: str, by: str) -> None:
        holder = self.locks.holder(lock)
        if holder and holder.id != by.partition(".")[0]:
            self._flow.abort(holder, "a newer run replaced it")

    def _join_older_run(self, run: Run) -> None:
        """The same line may hold its lock under another name, such as the one that 0.1.0 gave."""
        if holder := self.locks.holder_of_task(run.task.name):
            run.task = replace(run.task, command_lock=holder.task.lock_name)

    def start_expiry(self, run: Run) -> None:
        if run.holds_lock and run.task.overlap_expires:
            expires = run.started + run.task.overlap_expires
            self._context.timers.at(expires, (run, "expiry"), partial(self.release, run))

    def release(self, run: Run) -> None:
        self._context.timers.cancel((run, "expiry"))
        self._shared.release(run)
        self._flow.save(run)
        if run.task.lock_name and (successor := self.locks.release(run)):
            self._flow.wake(successor)
