"""What `dispatch` returns."""

import time
from typing import Generic, TypeVar, cast

import msgspec

from tickd.app.arguments import Codec
from tickd.app.connection import Destination
from tickd.model.errors import JobError, TickdError
from tickd.model.job import Result
from tickd.model.units import Duration, parse_duration

R_co = TypeVar("R_co", covariant=True)


class Handle(Generic[R_co]):
    """A job that is in the store.

    `duplicate` is true if a unique job was there already; `id` is then that job's.
    """

    __slots__ = ("_destination", "_result", "duplicate", "id")

    def __init__(
        self, job_id: str, duplicate: bool, destination: Destination, result: Codec | None
    ) -> None:
        self.id = job_id
        self.duplicate = duplicate
        self._destination = destination
        self._result = result

    def __repr__(self) -> str:
        return f"<tickd.Handle {self.id}>"

    def result(self, timeout: Duration | None = None) -> R_co:
        """Wait for the job's return value.

        Raises `JobError` if the job fails for good, and `TimeoutError` if the time runs out.
        """
        if self._result is None:
            raise TickdError("this job keeps no result; define it with @job(keep_result=True)")
        deadline = time.monotonic() + (float("inf") if timeout is None else parse_duration(timeout))
        pause = 0.002
        while (stored := self._destination.result(self.id)) is None:
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError(f"job {self.id} has no result yet")
            time.sleep(min(pause, left))
            pause = min(pause * 1.5, 0.1)
        result = msgspec.json.decode(stored, type=Result)
        if result.error:
            raise JobError(result.error)
        return cast(R_co, self._result.decode(result.value))
