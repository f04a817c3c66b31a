"""`one_server`: claiming a slot among all hosts, and holding a lock on all of them by a lease."""

import time
from dataclasses import dataclass
from functools import partial

from tickd.model.control import SILENT_AFTER, Request
from tickd.model.mutex import Mutex
from tickd.model.units import DAY
from tickd.stores.contract import Store
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.store_client import StoreClient
from tickd.supervisor.runtime.timers import Alarms, Timers
from tickd.supervisor.tasks.run import Report, Run
from tickd.supervisor.tasks.run_journal import RunJournal
from tickd.supervisor.tasks.store_retries import RETRY_EVERY, StoreRetries

_CLOCK_MARGIN = 600.0
# Fractions of a lease: when to renew it, and when to send SIGTERM and SIGKILL if that fails.
_RENEW, _TERMINATE, _KILL = 0.2, 0.7, 0.9


@dataclass(eq=False)
class OneServer:
    _active: ActiveConfig
    _timers: Timers
    _alarms: Alarms
    _stores: StoreClient
    _retries: StoreRetries
    _run_journal: RunJournal
    _report: Report

    def claim(self, run: Run) -> None:
        """The claim is never released: it must last for as long as any host may start the slot."""
        task = run.task
        if run.cause != "schedule" or run.claimed:
            return self._report(run, "done")

        def answered(ours: object) -> None:
            run.claimed = bool(ours)
            self._report(run, "done" if ours else "refused")

        name = f"slot:{task.name}:{run.due:.3f}"
        seconds = (task.catch_up or 30 * DAY) + task.jitter + _CLOCK_MARGIN
        then = self._retries.until_answered(run, answered)
        self._stores.ask_mutex(lambda mutex: mutex.create(name, run.id, seconds), then)

    def lease(self, run: Run) -> None:
        if not (run.task.one_server and run.holds_lock):
            return self._report(run, "done")
        seconds, asked = self._active.settings.lease, time.monotonic()

        def answered(ours: object) -> None:
            if ours:
                run.lease_until = asked + seconds
                self.keep_lease(run)
                self._report(run, "done")
            elif run.task.overlap == "skip":
                self._report(run, "refused")
            else:
                self.wait_for_other(run)

        then = self._retries.until_answered(run, answered)
        self._stores.ask_mutex(partial(_take_all, _locks_of(run), run.id, seconds), then)

    def wait_for_other(self, run: Run) -> None:
        """Another supervisor's run has the lock."""
        if run.task.overlap == "replace" and not run.blocked:
            host = "" if run.task.one_server else self._active.host
            for nth, name in enumerate(run.task.lock_names):
                # Of two requests with one id, only the first is carried out.
                request = Request(f"{run.id}.{nth}" if nth else run.id, "replace", name)
                self._stores.ask(partial(_tell_all, request, host))
        run.blocked, run.since = True, time.time()
        self._timers.after(RETRY_EVERY, run, partial(self._report, run, "unblocked"))

    def keep_lease(self, run: Run, at_least: float = 0.0) -> None:
        terminate_at = max(self._point_in_lease(run, _TERMINATE), time.monotonic() + at_least)
        why = "its shared lock could not be renewed"
        self._alarms.at(terminate_at, (run, "lease"), partial(self._lose, run, why))
        renew_at = self._point_in_lease(run, _RENEW)
        self._timers.at(renew_at, (run, "lease"), partial(self._renew, run))

    def release(self, run: Run) -> None:
        self._alarms.cancel((run, "lease"))
        self._timers.cancel((run, "lease"))
        # A request that got no answer may have been carried out all the same.
        if run.lease_until or (run.phase == "leasing" and run.task.one_server and run.holds_lock):
            run.lease_until = 0.0
            for lock in _locks_of(run):
                self._forget(lock, run.id, time.monotonic() + self._active.settings.lease)

    def _point_in_lease(self, run: Run, part: float) -> float:
        return run.lease_until - self._active.settings.lease * (1 - part)

    def _renew(self, run: Run) -> None:
        seconds, asked = self._active.settings.lease, time.monotonic()

        def extend(mutex: Mutex) -> bool:
            # A store that restarted has forgotten the lock, and it may still be free.
            return all(
                mutex.renew(lock, run.id, seconds) or mutex.create(lock, run.id, seconds)
                for lock in _locks_of(run)
            )

        def answered(ours: bool | Exception) -> None:
            if not run.lease_until:
                return
            if isinstance(ours, Exception):
                self._timers.after(RETRY_EVERY, (run, "lease"), partial(self._renew, run))
            elif ours:
                run.lease_until = asked + seconds
                self.keep_lease(run)
                self._run_journal.save(run)
            else:
                self._lose(run, "another host has taken its shared lock")

        self._stores.ask_mutex(extend, answered)

    def _lose(self, run: Run, why: str) -> None:
        grace = max(0.0, self._point_in_lease(run, _KILL) - time.monotonic())
        self._report(run, "lease_lost", why, grace)

    def _forget(self, lock: str, owner: str, expires: float) -> None:
        def answered(answer: object) -> None:
            if isinstance(answer, Exception) and time.monotonic() < expires:
                again = partial(self._forget, lock, owner, expires)
                self._timers.after(1, (owner, "forget"), again)

        self._stores.ask_mutex(lambda mutex: mutex.forget(lock, owner), answered)


def _locks_of(run: Run) -> list[str]:
    return [f"lock:{name}" for name in run.task.lock_names]


def _take_all(locks: list[str], owner: str, seconds: float, mutex: Mutex) -> bool:
    for nth, lock in enumerate(locks):
        if not mutex.create(lock, owner, seconds):
            for taken in locks[:nth]:
                mutex.forget(taken, owner)
            return False
    return True


def _tell_all(request: Request, host: str, store: Store) -> None:
    for heartbeat, age in store.control.heartbeats():
        if age < SILENT_AFTER and host in ("", heartbeat.host):
            store.control.send(heartbeat.id, request)
