"""The worker's loop: claim a job, run it, and stop when there is a reason to."""

import os
import signal
import time
from dataclasses import dataclass
from functools import partial

from tickd.app.connection import connections
from tickd.app.listeners import listeners
from tickd.config.importing import import_app
from tickd.ipc.worker import StatusPage, WorkerSpec, WorkerState
from tickd.model import job_outcomes
from tickd.model.errors import ConfigError, Exit
from tickd.model.events import Looping, WorkerStarting, WorkerStopping
from tickd.model.job import Claim
from tickd.stores.contract import Idle
from tickd.worker import greenlets
from tickd.worker.consumer import Consumer
from tickd.worker.emitter import Emitter
from tickd.worker.runner import Runner
from tickd.worker.signals import Signals
from tickd.worker.sleeper import Sleeper
from tickd.worker.stop_conditions import StopConditions
from tickd.worker.watchdog import exit_after


@dataclass(eq=False)
class Loop:
    _spec: WorkerSpec
    _page: StatusPage
    _signals: Signals
    _sleeper: Sleeper
    _emitter: Emitter
    _consumer: Consumer
    _runner: Runner
    _stop: StopConditions

    def __post_init__(self) -> None:
        self._pool = self._spec.pool
        self._booted = False

    def run(self) -> Exit:
        if not self._pool.listen:
            self._boot()
        self._page.enter(WorkerState.IDLE)
        while not (reason := self._stop.reason()):
            if not (queues := self._open_queues()):
                self._pause()
            elif isinstance(answer := self._consumer.claim(queues), Claim):
                self._work_on(answer)
            elif answer.wait:
                self._wait_for_jobs(queues, answer)
        return self._finish(reason)

    def _open_queues(self) -> tuple[str, ...]:
        queues, closed = self._pool.queues, self._page.orders()[1]
        if self._signals.paused:
            return ()
        if closed:
            queues = tuple(queue for bit, queue in enumerate(queues) if not closed >> bit & 1)
        if queues and Looping in listeners:
            self._consumer.flush()
            if not self._emitter.emit(Looping(pool=self._pool.name, queues=queues)):
                return ()
        return queues

    def _pause(self) -> None:
        self._consumer.flush()
        self._consumer.put_back_unseen()
        self._page.enter(WorkerState.PAUSED)
        self._sleeper.sleep(self._pool.sleep)
        self._page.enter(WorkerState.IDLE)

    def _work_on(self, claim: Claim) -> None:
        if not self._booted:  # `listen` imports the app only now, so the job gets today's code.
            self._page.start_boot()
            self._boot(claim)
            self._page.enter(WorkerState.IDLE)
        self._runner.run(claim)
        # `--once` is for one of the app's jobs. `listen` has imported the app, and must start anew.
        self._stop.after_job(counts=self._pool.listen or not self._consumer.last_was_notice)
        if self._pool.rest and not self._stop.reason():
            self._consumer.flush()
            rested = time.monotonic() + self._pool.rest
            while (left := rested - time.monotonic()) > 0 and not self._stop.reason():
                self._sleeper.sleep(left)

    def _wait_for_jobs(self, queues: tuple[str, ...], idle: Idle) -> None:
        if self._pool.stop_when_empty and not idle.gave_way:
            self._stop.request("empty")
        else:
            self._consumer.wait(queues, min(idle.wait, self._pool.sleep, self._stop.time_left))

    def _boot(self, claim: Claim | None = None) -> None:
        connections.reset(self._spec.main_store, self._spec.namespace, self._spec.folder)
        try:
            import_app(self._spec.app, self._spec.folder)
        except ConfigError as error:
            if claim:
                self._consumer.settle(job_outcomes.untouched(claim, ""))
            self._page.set_exit_reason(str(error))
            os._exit(Exit.FAILURE)  # The half-imported app may have started threads.
        greenlets.provide_poll()
        self._signals.take()  # The app may have put its own handlers in their place.
        self._booted = True
        self._emitter.emit(WorkerStarting(pool=self._pool.name, queues=self._pool.queues))
        self._runner.take_baseline()

    def _finish(self, reason: str) -> Exit:
        signal.setitimer(signal.ITIMER_REAL, 0)
        self._consumer.flush()
        self._page.set_exit_reason(reason)
        self._page.enter(WorkerState.STOPPING)
        self._consumer.close()
        code, pool = Exit.MEMORY if reason == "memory" else Exit.OK, self._pool
        # A listener that hangs, or a thread that the app left running, must not keep our place.
        greenlets.start_thread(partial(exit_after, max(pool.kill_after, 1), code))
        if self._booted:
            self._emitter.emit(WorkerStopping(pool=pool.name, queues=pool.queues, reason=reason))
        return code
