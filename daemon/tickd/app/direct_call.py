"""What `current_job()` gives to a job that a test calls as a plain function."""

from typing import Any

import msgspec

from tickd.app.current import CurrentJob
from tickd.app.stand_in import StandIn
from tickd.model.ids import new_id
from tickd.model.job import PLAIN_PAYLOAD, Claim, NewJob, Payload
from tickd.model.job_status import Progress


class CalledJob(CurrentJob):
    """No worker acts on what the job asks for, so the test can read it."""

    def __init__(self, name: str, queue: str, attempt: int, headers: dict[str, Any]) -> None:
        super().__init__(new_id(), name, queue, attempt, headers)
        payload = msgspec.json.encode(Payload(PLAIN_PAYLOAD, name))
        self._store = store = StandIn()
        self._claim = Claim(self.id, queue, payload, attempt)
        store._store(NewJob(self.id, queue, payload))

    @property
    def released(self) -> float | None:
        """The delay in seconds, if the job has called `release`."""
        return self._released

    @property
    def failure(self) -> BaseException | str | None:
        return self._failure

    @property
    def last_progress(self) -> Progress | None:
        return self._progress
