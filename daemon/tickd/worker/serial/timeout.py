"""Holding a job to its timeout, by SIGALRM."""

import signal
import time
from collections.abc import Callable
from dataclasses import dataclass

from tickd.ipc.worker import StatusPage
from tickd.model import job_outcomes
from tickd.model.config import Pool
from tickd.model.errors import JobTimeout
from tickd.model.job import Claim, Payload
from tickd.model.units import format_duration
from tickd.worker import greenlets
from tickd.worker.event_loop import EventLoop
from tickd.worker.sql.statements import statements


@dataclass(eq=False)
class Timeout:
    _pool: Pool
    _page: StatusPage
    _event_loop: EventLoop

    def __post_init__(self) -> None:
        self.deadline = self._limit = 0.0
        self._job_id = ""
        self.error: JobTimeout | None = None
        """Set if the last call ran out of time, even if it caught the exception."""

    def call(self, work: Callable[[], object], claim: Claim, payload: Payload) -> None:
        """The supervisor is shown the deadline too, and kills a worker that does not heed it."""
        try:
            self.error, self._job_id = None, claim.id
            self._limit = job_outcomes.timeout_of(payload, self._pool)
            self.deadline = time.monotonic() + self._limit if self._limit else 0.0
            self._page.start_job(self.deadline, claim.attempt, claim.id, payload.job)
            # This replaces the last job's timer. Between jobs an alarm finds no deadline.
            signal.setitimer(signal.ITIMER_REAL, self._limit)
            work()
        finally:
            self.deadline = 0.0

    def free_main_thread(self) -> None:
        """From another thread. psycopg2 waits in C, where the alarm's handler cannot run."""
        job_id = self._job_id
        if 0 < self.deadline <= time.monotonic() and not self.error:
            statements.cancel(job_id)

    def on_alarm(self) -> None:
        # An alarm from outside, or one that was meant for the job before, is not for this job.
        if self.deadline and time.monotonic() >= self.deadline:
            limit = format_duration(self._limit)
            self.error = JobTimeout(f"the job ran past its timeout of {limit}")
            statements.end(self._job_id)  # First, since the job may close its connection.
            if not self._event_loop.interrupt(self.error):
                greenlets.raise_in_job(self.error, lambda: bool(self.deadline))
