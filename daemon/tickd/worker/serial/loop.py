"""The loop: claim a job, run it, and stop when there is a reason to."""

import time
from dataclasses import dataclass

from tickd.ipc.worker import StatusPage, WorkerState
from tickd.model.config import Pool
from tickd.model.errors import Exit
from tickd.model.job import Claim
from tickd.stores.contract import Step
from tickd.worker.attempt import Attempt
from tickd.worker.consumer import Consumer
from tickd.worker.event_loop import EventLoop
from tickd.worker.lifecycle import Lifecycle
from tickd.worker.log import WorkerLog
from tickd.worker.own_store import OwnStore
from tickd.worker.serial.runner import Runner
from tickd.worker.sleeper import Sleeper
from tickd.worker.stop_conditions import StopConditions

_PLACES = (0,)


@dataclass(eq=False)
class Loop:
    _pool: Pool
    _page: StatusPage
    _log: WorkerLog
    _sleeper: Sleeper
    _event_loop: EventLoop
    _consumer: Consumer
    _lifecycle: Lifecycle
    _runner: Runner
    _stop: StopConditions
    _own_store: OwnStore

    def run(self) -> Exit:
        if not self._pool.listen:
            self._runner.start(self._lifecycle.boot())
        self._page.enter(WorkerState.IDLE)
        while not (reason := self._stop.reason()):
            if not (queues := self._lifecycle.open_queues(self._event_loop)):
                self._pause()
            elif (step := self._consumer.step(_PLACES, queues)).claims:
                self._work_on(step.claims[0], step.now)
            elif step.wait:
                self._wait_for_jobs(queues, step)
        return self._lifecycle.finish(reason)

    def _pause(self) -> None:
        self._log.label_output()
        self._consumer.stand_by()
        self._page.enter(WorkerState.PAUSED)
        self._sleeper.sleep(self._pool.sleep)
        self._page.enter(WorkerState.IDLE)

    def _work_on(self, claim: Claim, store_time: float) -> None:
        if not self._lifecycle.booted:  # `listen` imports only now, so the job gets today's code.
            self._page.start_boot()
            self._runner.start(self._lifecycle.boot(claim))
        attempt = Attempt(claim, self._pool, store_time, self._own_store)
        if attempt.must_never_repeat and not self._consumer.confirm(claim):
            return
        self._runner.run(attempt)
        # `--once` is for one of the app's jobs. `listen` has imported the app, and must start anew.
        self._stop.after_jobs(self._pool.listen or not attempt.notice)
        if self._pool.rest and not self._stop.reason():
            self._consumer.flush()
            rested = time.monotonic() + self._pool.rest
            while (left := rested - time.monotonic()) > 0 and not self._stop.reason():
                self._sleeper.sleep(left)

    def _wait_for_jobs(self, queues: tuple[str, ...], step: Step) -> None:
        if self._pool.stop_when_empty and not step.held_back:
            self._stop.request("empty")
        else:
            self._log.label_output()
            self._consumer.wait(queues, min(step.wait, self._pool.sleep, self._stop.time_left))
