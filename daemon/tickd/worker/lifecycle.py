"""What every worker does around its jobs: it boots, heeds its orders, and finishes."""

import os
import signal
import time
from dataclasses import dataclass
from functools import partial

from tickd.app.connection import connections
from tickd.app.failure_log import log_failure
from tickd.app.listeners import listeners
from tickd.config.importing import import_app
from tickd.ipc.worker import StatusPage, WorkerSpec, WorkerState
from tickd.model import job_outcomes
from tickd.model.errors import ConfigError, Exit
from tickd.model.events import JobFailed, Looping, WorkerStarting, WorkerStopping
from tickd.model.job import Claim
from tickd.stores.urls import closed_folder
from tickd.worker import greenlets
from tickd.worker.baseline import Baseline
from tickd.worker.consumer import Consumer
from tickd.worker.emitter import Emitter
from tickd.worker.event_loop import Awaiter, EventLoop
from tickd.worker.log import WorkerLog
from tickd.worker.signals import Signals
from tickd.worker.sql.drivers import watch_drivers
from tickd.worker.sql.statements import statements
from tickd.worker.watchdog import exit_after


@dataclass(eq=False)
class Lifecycle:
    _spec: WorkerSpec
    _page: StatusPage
    _log: WorkerLog
    _signals: Signals
    _event_loop: EventLoop
    _emitter: Emitter
    _consumer: Consumer

    def __post_init__(self) -> None:
        self.booted = False
        self._held_back_until = 0.0
        self._pool = self._spec.pool

    def boot(self, claim: Claim | None = None) -> Baseline:
        """Import the app. Each job is to find the process as it is then."""
        self._expect_access()
        connections.reset(self._spec.main_store, self._spec.namespace, self._spec.folder)
        statements.on_failure = partial(self._log, "warning", "job.statement_not_cancelled")
        watch_drivers(on_connection=self._page.note_sql)
        try:
            import_app(self._spec.app, self._spec.folder)
        except ConfigError as error:
            if claim:
                self._consumer.unsettled.append(job_outcomes.untouched(claim, ""))
                self._consumer.flush()
            self._page.set_exit_reason(str(error))
            os._exit(Exit.FAILURE)  # The half-imported app may have started threads.
        greenlets.provide_poll()
        self._signals.take()  # The app may have put its own handlers in their place.
        self.booted = True
        event = WorkerStarting(pool=self._pool.name, queues=self._pool.queues)
        self._emitter.emit(event, self._event_loop)
        from tickd.worker.job_logging import forward_logging  # Not before the app has patched.

        forward_logging(self._log, self._spec.log_level)
        listeners.setdefault(JobFailed, []).insert(0, log_failure)
        baseline = Baseline()
        self._event_loop.take_baseline()
        self._page.enter(WorkerState.IDLE)
        return baseline

    def _expect_access(self) -> None:
        """Another user that the store keeps out would otherwise wait as for an outage."""
        if self._pool.user and (folder := closed_folder(self._spec.store)):
            self._page.set_exit_reason(
                f'the user "{self._pool.user}" may not write to {folder}, where the store is; '
                "make that folder the user's, or writable by one of its groups"
            )
            os._exit(Exit.FAILURE)

    def open_queues(self, awaiter: Awaiter) -> tuple[str, ...]:
        """Those that it may take jobs from now."""
        queues, closed = self._pool.queues, self._page.orders()[1]
        if self._signals.paused or time.monotonic() < self._held_back_until:
            return ()
        if closed:
            queues = tuple(queue for bit, queue in enumerate(queues) if not closed >> bit & 1)
        if queues and Looping in listeners:
            self._consumer.flush()
            self._log.label_output()
            if not self._emitter.emit(Looping(pool=self._pool.name, queues=queues), awaiter):
                if self._pool.concurrency > 1:  # Its running jobs wake it before its sleep is over.
                    self._held_back_until = time.monotonic() + self._pool.sleep
                return ()
        return queues

    def finish(self, reason: str) -> Exit:
        signal.setitimer(signal.ITIMER_REAL, 0)
        self._consumer.flush()
        self._consumer.put_back_unseen()
        self._page.set_exit_reason(reason)
        self._page.enter(WorkerState.STOPPING)
        self._consumer.close()
        code, pool = Exit.MEMORY if reason == "memory" else Exit.OK, self._pool
        # A listener that hangs, or a thread that the app left running, must not keep our place.
        greenlets.start_thread(partial(exit_after, max(pool.kill_after, 1), code))
        if self.booted:
            self._log.label_output()
            event = WorkerStopping(pool=pool.name, queues=pool.queues, reason=reason)
            self._emitter.emit(event, self._event_loop)
        return code
