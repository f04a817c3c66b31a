"""A side worker: it runs the jobs that must run alone, for a pool with several places."""

import time

from tickd.model import job_outcomes
from tickd.model.job import Claim, Outcome
from tickd.model.payload import payload_or_blank
from tickd.stores.contract import Step
from tickd.worker.serial.loop import Loop

# It polls, since waiting in the store would take the wake-ups that are meant for other workers.
_POLL_EVERY = 0.025


class SideLoop(Loop):
    """It gives all other jobs back, and stops once it has had no work for `shrink_after`."""

    _idle_since = 0.0

    def _work_on(self, claim: Claim, store_time: float) -> None:
        if job_outcomes.must_run_alone(claim, payload_or_blank(claim.payload), self._pool):
            super()._work_on(claim, store_time)
            self._idle_since = 0.0
        else:
            self._consumer.unsettled.append(Outcome(claim, "returned"))
            self._pause()

    def _wait_for_jobs(self, queues: tuple[str, ...], step: Step) -> None:
        self._pause()

    def _pause(self) -> None:
        self._log.label_output()
        self._consumer.stand_by()
        self._idle_since = self._idle_since or time.monotonic()
        patience = 10 * _POLL_EVERY if self._pool.stop_when_empty else self._pool.shrink_after
        if time.monotonic() > self._idle_since + patience:
            self._stop.request("unneeded")
        else:
            self._sleeper.sleep(_POLL_EVERY)
