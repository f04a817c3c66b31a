"""The parts of a run that need the store: one-server claims, shared locks and enqueues."""

import time
from collections.abc import Callable
from functools import partial

import msgspec
from msgspec.structs import replace

from tickd.model.control import SILENT_AFTER, Request
from tickd.model.ids import new_id
from tickd.model.job import NewJob
from tickd.model.mutex import Mutex
from tickd.model.payload import read_payload
from tickd.model.units import DAY
from tickd.stores.contract import Store
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.runtime.store_client import StoreAddress
from tickd.supervisor.tasks.phases import Flow
from tickd.supervisor.tasks.results import ProcessResult
from tickd.supervisor.tasks.run import Run

_RETRY_EVERY = 0.3
_CLOCK_MARGIN = 600.0
_NO_ANSWER = 30.0
# As parts of a lease: renew, SIGTERM if that has not worked, SIGKILL.
_RENEW, _TERMINATE, _KILL = 0.2, 0.7, 0.9


class Shared:
    def __init__(self, context: Context, flow: Flow) -> None:
        self._context = context
        self._flow = flow
        self._latest: dict[str, Run] = {}

    def claim(self, run: Run) -> None:
        """The claim is never released: it must last for as long as any host may start the slot."""
        task = run.task
        if not task.one_server or run.cause != "schedule" or run.claimed:
            return self._flow.enter(run, "locking")

        def claimed(ours: object) -> None:
            if ours:
                run.claimed = True
                self._flow.enter(run, "locking")
            else:
                self._flow.skip(run, "other_server")

        name = f"slot:{task.name}:{run.due:.3f}"
        seconds = (task.catch_up or 30 * DAY) + task.jitter + _CLOCK_MARGIN
        then = self._insisting(run, claimed)
        self._context.stores.ask_mutex(lambda mutex: mutex.create(name, run.id, seconds), then)

    def lease(self, run: Run) -> None:
        if not (run.task.one_server and run.holds_lock):
            return self._flow.enter(run, "queued")
        seconds, asked = self._context.config.settings.lease, time.monotonic()

        def leased(ours: object) -> None:
            if ours:
                run.lease_until = asked + seconds
                self.keep_lease(run)
                self._flow.enter(run, "queued")
            elif run.task.overlap == "skip":
                self._flow.skip(run, "overlap")
            else:
                self.wait_for_other(run)

        then = self._insisting(run, leased)
        self._context.stores.ask_mutex(partial(_take_all, _locks_of(run), run.id, seconds), then)

    def wait_for_other(self, run: Run) -> None:
        """Another supervisor's run has the lock."""
        if run.task.overlap == "replace" and not run.blocked:
            host = "" if run.task.one_server else self._context.host
            for nth, name in enumerate(run.task.lock_names):
                # Of two requests with one id, only the first is carried out.
                request = Request(f"{run.id}.{nth}" if nth else run.id, "replace", name)
                self._context.stores.ask(partial(_tell_all, request, host))
        run.blocked, run.since = True, time.time()
        self._context.timers.after(_RETRY_EVERY, run, partial(self._flow.wake, run))

    def keep_lease(self, run: Run, at_least: float = 0.0) -> None:
        lease, context = self._context.config.settings.lease, self._context
        terminate_at = max(run.lease_until - lease * (1 - _TERMINATE), time.monotonic() + at_least)
        why = "its shared lock could not be renewed"
        context.alarms.at(terminate_at, (run, "lease"), partial(self._lose, run, why))
        renew_at = run.lease_until - lease * (1 - _RENEW)
        context.timers.at(renew_at, (run, "lease"), partial(self._renew, run))

    def release(self, run: Run) -> None:
        context = self._context
        context.alarms.cancel((run, "lease"))
        context.timers.cancel((run, "lease"))
        context.timers.cancel((run, "silence"))
        if self._latest.get(run.task.name) is run:
            del self._latest[run.task.name]
        # A request that got no answer may have been carried out all the same.
        if run.lease_until or (run.phase == "leasing" and run.task.one_server and run.holds_lock):
            run.lease_until = 0.0
            for lock in _locks_of(run):
                self._forget(lock, run.id, time.monotonic() + context.config.settings.lease)

    def enqueue(self, run: Run) -> None:
        template = run.task.job
        if template is None:
            return self._flow.attempt_ended(
                run, ProcessResult("failed", None, "the app is not loaded")
            )
        job = _from_template(template)

        def stored(ids: object) -> None:
            detail = f"queued as {job.id}" if ids == [job.id] else "an equal job is queued already"
            self._flow.attempt_ended(run, ProcessResult("ok", 0, detail))

        stores, url = self._context.stores, run.task.job_store
        address = StoreAddress(url, stores.main.namespace) if url else None
        then = self._insisting(run, stored)
        stores.ask(lambda store: store.jobs.push([job], token=run.id), then, address)

    def _insisting(self, run: Run, then: Callable[[object], None]) -> Callable[[object], None]:
        """Takes the store's answer. After a failure it has the phase tried again, within reason."""
        context, task, phase = self._context, run.task, run.phase
        if (
            run.cause == "schedule"
            and (other := self._latest.setdefault(task.name, run)) is not run
        ):
            older, newer = sorted((other, run), key=lambda one: one.due)
            older.superseded, self._latest[task.name] = True, newer
        start = run.due + task.jitter if phase == "claiming" else run.since
        give_up = partial(self._flow.skip, run, "store_unavailable")

        def try_again() -> None:
            # Of several late slots only the latest runs, here as after a suspend.
            if run.superseded or 0 < task.catch_up < time.time() - start or context.holds.stopping:
                give_up()
            else:
                self._flow.wake(run)

        def answered(answer: object) -> None:
            if run.phase != phase:
                return
            context.timers.cancel((run, "silence"))
            run.retrying = isinstance(answer, Exception)
            if run.retrying:
                context.timers.after(_RETRY_EVERY, run, try_again)
            else:
                then(answer)

        # A store has its own timeouts, but a user's mutex may have none.
        patience = min(task.catch_up or _NO_ANSWER, _NO_ANSWER) + 10
        context.timers.after(patience, (run, "silence"), give_up)
        return answered

    def _renew(self, run: Run) -> None:
        seconds, asked = self._context.config.settings.lease, time.monotonic()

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
                self._context.timers.after(_RETRY_EVERY, (run, "lease"), partial(self._renew, run))
            elif ours:
                run.lease_until = asked + seconds
                self.keep_lease(run)
                self._flow.save(run)
            else:
                self._lose(run, "another host has taken its shared lock")

        self._context.stores.ask_mutex(extend, answered)

    def _lose(self, run: Run, why: str) -> None:
        if run.phase == "queued":
            return self._flow.skip(run, "store_unavailable", why)
        kill_at = run.lease_until - self._context.config.settings.lease * (1 - _KILL)
        self._flow.abort(run, why, grace=max(0.0, kill_at - time.monotonic()))

    def _forget(self, lock: str, owner: str, expires: float) -> None:
        def answered(answer: object) -> None:
            if isinstance(answer, Exception) and time.monotonic() < expires:
                self._context.timers.after(1, (owner, "forget"), again)

        def again() -> None:
            self._context.stores.ask_mutex(lambda mutex: mutex.forget(lock, owner), answered)

        again()


def _locks_of(run: Run) -> list[str]:
    return [f"lock:{name}" for name in run.task.lock_names]


def _take_all(locks: list[str], owner: str, seconds: float, mutex: Mutex) -> bool:
    for nth, lock in enumerate(locks):
        if not mutex.create(lock, owner, seconds):
            for taken in locks[:nth]:
                mutex.forget(taken, owner)
            return False
    return True


def _from_template(template: NewJob) -> NewJob:
    payload = read_payload(template.payload)
    if payload.retry_for:
        payload.retry_until, payload.retry_for = time.time() + payload.retry_for, None
    return replace(template, id=new_id(), payload=msgspec.json.encode(payload))


def _tell_all(request: Request, host: str, store: Store) -> None:
    for heartbeat, age in store.control.heartbeats():
        if age < SILENT_AFTER and host in ("", heartbeat.host):
            store.control.send(heartbeat.id, request)
