"""The worker's loop."""

import os
import select
import signal
import sys
import time
from contextlib import suppress

import msgspec

from tickd.app.connection import connections
from tickd.app.listeners import listeners
from tickd.config.importing import import_app
from tickd.ipc.worker import WAKE, StatusPage, WorkerSpec, WorkerState
from tickd.model import policy
from tickd.model.errors import ConfigError, Exit, StoreError
from tickd.model.events import Looping, WorkerStarting, WorkerStopping
from tickd.model.job import Claim, Outcome
from tickd.model.text import redact
from tickd.processes.own import set_title
from tickd.processes.standard_streams import write_everything
from tickd.processes.table import own_memory
from tickd.stores.contract import Idle
from tickd.stores.urls import open_store
from tickd.worker import greenlets
from tickd.worker.log import WorkerLog
from tickd.worker.runner import Runner
from tickd.worker.signals import Signals
from tickd.worker.watchdog import stand_in_for_supervisor

_LONGEST_BACKOFF = 2.0


class Worker:
    def __init__(self, spec: WorkerSpec) -> None:
        self._spec = spec
        self._pool = spec.pool
        self._page = StatusPage(spec.page_fd)
        self._log = WorkerLog(spec.pool.name, spec.log_level, spec.event_prefix)
        self._runner = Runner(spec.pool, self._page, self._log, spec.supervisor)
        self._store = open_store(spec.store, spec.namespace)
        self._interrupt, self._interrupter = os.pipe()
        self._signals = Signals(self._on_signal, self._runner.on_alarm, self._interrupter)
        self._unsettled: Outcome | None = None
        self._stop = ""
        self._paused = self._woken = self._booted = self._unanswered = False
        self._jobs_done = 0
        self._backoff = 0.0
        self._retires_at = time.monotonic() + (spec.pool.max_time or float("inf"))

    def work(self) -> Exit:
        self._signals.take()
        greenlets.start_thread(self._watch_supervisor)
        try:
            if not self._pool.listen:
                self._boot()
            self._page.enter(WorkerState.IDLE)
            while not (reason := self._reason_to_stop()):
                self._turn()
        except ConfigError as error:
            self._page.enter(WorkerState.BOOTING)
            self._page.set_exit_reason(str(error))
            os._exit(Exit.FAILURE)  # The half-imported app may have started threads.
        signal.setitimer(signal.ITIMER_REAL, 0)
        self._settle_last()
        self._page.set_exit_reason(reason)
        self._page.enter(WorkerState.STOPPING)
        self._store.close()
        code, pool = Exit.MEMORY if reason == "memory" else Exit.OK, self._pool
        # A listener that hangs, or a thread that the app left running, must not keep our place.
        greenlets.start_thread(lambda: _exit_after(max(pool.kill_after, 1), code))
        if self._booted:
            self._runner.emit(WorkerStopping(pool=pool.name, queues=pool.queues, reason=reason))
        return code

    def _turn(self) -> None:
        queues = self._open_queues()
        if not queues:
            self._settle_last()
            self._put_back_unseen()
            self._page.enter(WorkerState.PAUSED)
            self._sleep(self._pool.sleep)
            self._page.enter(WorkerState.IDLE)
            return None
        try:
            answer = self._store.jobs.step(
                self._spec.owner, self._unsettled, queues, self._spec.lease, self._woken
            )
            self._unsettled, self._woken, self._unanswered = None, False, False
            if self._backoff:
                self._recovered()
            if not isinstance(answer, Claim):
                return self._idle(queues, answer)
        except StoreError as error:
            self._unanswered = True
            return self._back_off(error)
        self._process(answer)

    def _process(self, claim: Claim) -> None:
        if not self._booted:
            self._boot_for(claim)
        self._unsettled = self._runner.run(claim, self._settle)
        greenlets.provide_poll()  # A job may have imported what patches.
        # `--once` is for one of the app's jobs. `listen` has imported the app, and must start anew.
        if self._pool.listen or not self._unsettled or self._unsettled.kind != "delivered":
            self._jobs_done += 1
        if self._pool.memory and own_memory() > self._pool.memory:
            self._stop = "memory"
        if self._pool.rest and not self._reason_to_stop():
            self._settle_last()
            rested = time.monotonic() + self._pool.rest
            while (left := rested - time.monotonic()) > 0 and not self._reason_to_stop():
                self._sleep(left)

    def _idle(self, queues: tuple[str, ...], idle: Idle) -> None:
        if idle.wait and self._pool.stop_when_empty and not idle.gave_way:
            self._stop = "empty"
        elif idle.wait:
            timeout = min(idle.wait, self._pool.sleep, self._retires_at - time.monotonic())
            self._store.jobs.wait(queues, max(timeout, 0), self._interrupt)
            self._woken = True
            self._sleep(0)

    def _reason_to_stop(self) -> str:
        if reason := self._runner.replace_worker or self._stop:
            return reason
        if self._page.orders()[0]:
            return "asked"
        if os.getppid() != self._spec.supervisor:
            return "orphaned"
        if 0 < self._pool.max_jobs <= self._jobs_done:
            return "max_jobs"
        return "max_time" if time.monotonic() >= self._retires_at else ""

    def _open_queues(self) -> tuple[str, ...]:
        queues, closed = self._pool.queues, self._page.orders()[1]
        if self._paused:
            return ()
        if closed:
            queues = tuple(queue for bit, queue in enumerate(queues) if not closed >> bit & 1)
        if queues and Looping in listeners:
            self._settle_last()
            if not self._runner.emit(Looping(pool=self._pool.name, queues=queues)):
                return ()
        return queues

    def _boot(self) -> None:
        connections.reset(self._spec.main_store, self._spec.namespace, self._spec.folder)
        import_app(self._spec.app, self._spec.folder)
        greenlets.provide_poll()
        self._signals.take()  # The app may have put its own handlers in their place.
        self._booted = True
        self._runner.emit(WorkerStarting(pool=self._pool.name, queues=self._pool.queues))
        self._runner.take_baseline()

    def _boot_for(self, claim: Claim) -> None:
        """`tickd listen` imports the app once it has a job, so that the job gets today's code."""
        self._page.start_boot()
        try:
            self._boot()
            self._page.enter(WorkerState.IDLE)
        except ConfigError:
            self._settle(policy.untouched(claim, ""))
            raise

    def _put_back_unseen(self) -> None:
        """A step whose answer was lost may have claimed a job, which must not sit out a pause."""
        if self._unanswered:
            with suppress(StoreError):
                if claim := self._store.jobs.held(self._spec.owner):
                    self._settle(policy.untouched(claim, ""))
                self._unanswered = False

    def _settle_last(self) -> None:
        if self._unsettled:
            self._settle(self._unsettled)
            self._unsettled = None

    def _settle(self, outcome: Outcome) -> None:
        """Insist, since the job would run again; but an orphan has nobody to end its wait."""
        give_up = time.monotonic() + max(self._spec.lease, 60)
        while os.getppid() == self._spec.supervisor or time.monotonic() < give_up:
            try:
                self._store.jobs.settle(self._spec.owner, outcome)
                return
            except StoreError as error:
                self._back_off(error)

    def _back_off(self, error: StoreError) -> None:
        if not self._backoff:
            self._log("warning", "store.unavailable", {"error": str(error)})
        self._backoff = min(max(self._backoff * 2, 0.05), _LONGEST_BACKOFF)
        self._sleep(self._backoff)

    def _recovered(self) -> None:
        self._backoff = 0.0
        self._log("info", "store.recovered", {"store": redact(self._spec.store)})

    def _sleep(self, seconds: float) -> None:
        poller = select.poll()
        poller.register(self._interrupt, select.POLLIN)
        if poller.poll(seconds * 1000):
            greenlets.read(self._interrupt, 4096)

    def _on_signal(self, number: int, _: object) -> None:
        if number in (signal.SIGUSR2, signal.SIGCONT):
            self._paused = number == signal.SIGUSR2
        elif number != WAKE:
            self._stop = "signal"
        self._wake()  # An app's event loop may have taken the wake-up descriptor.

    def _wake(self) -> None:
        with suppress(BlockingIOError):
            greenlets.write(self._interrupter, b".")

    def _watch_supervisor(self) -> None:
        stand_in_for_supervisor(self._spec, self._page, self._wake, lambda: self._runner.deadline)


def _exit_after(seconds: float, code: int) -> None:
    greenlets.sleep(seconds)
    os._exit(code)


def main() -> None:
    spec = msgspec.json.decode(sys.stdin.buffer.read(), type=WorkerSpec)
    write_everything()
    set_title(f"worker {spec.pool.name}")
    sys.exit(Worker(spec).work())
