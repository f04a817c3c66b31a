"""Why a worker stops. It never does in the middle of a job."""

import math
import time
from typing import Literal, get_args

from tickd.app.current import CurrentJob
from tickd.ipc.worker import StatusPage, WorkerSpec
from tickd.processes.table import own_memory
from tickd.worker.exceptions import is_caused_by

# In order of priority.
StopRequest = Literal[
    "timeout", "stop_worker", "lost_connection", "unclean", "memory", "empty", "unneeded", "signal"
]


class StopConditions:
    def __init__(self, spec: WorkerSpec, page: StatusPage) -> None:
        self._spec = spec
        self._page = page
        self._requests: set[StopRequest] = set()
        self._jobs_done = 0
        self._retires_at = time.monotonic() + (spec.pool.max_time or math.inf)

    @property
    def time_left(self) -> float:
        return self._retires_at - time.monotonic()

    def may_take(self, running: int) -> float:
        """How many more jobs `max_jobs` allows, beside those that are running."""
        return (self._spec.pool.max_jobs or math.inf) - self._jobs_done - running

    def reason(self) -> str:
        """Why the worker should stop, or "" if it should go on."""
        if self._requests:
            return str(next(each for each in get_args(StopRequest) if each in self._requests))
        if self._page.orders()[0]:
            return "asked"
        if self._spec.is_orphaned():
            return "orphaned"
        if 0 < self._spec.pool.max_jobs <= self._jobs_done:
            return "max_jobs"
        return "max_time" if self.time_left <= 0 else ""

    def request(self, reason: StopRequest) -> None:
        self._requests.add(reason)

    def after_jobs(self, count: int) -> None:
        self._jobs_done += count
        if self._spec.pool.memory and own_memory() > self._spec.pool.memory:
            self.request("memory")

    def after_attempt(self, job: CurrentJob, raised: BaseException | None) -> None:
        if job._stop:
            self.request("stop_worker")
        if raised is not None and not job.cancelled:  # A cancel may have ended its statement.
            self.after_error(raised)

    def after_error(self, error: BaseException) -> None:
        if is_caused_by(error, self._spec.pool.restart_on):
            self.request("lost_connection")
