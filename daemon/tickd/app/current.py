"""`current_job()`: what a running job knows of itself, and may ask for."""

from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any

from tickd.model.errors import TickdError
from tickd.model.job_status import Progress, checked_progress, progress_field
from tickd.model.units import Duration, parse_duration


class CurrentJob:
    """`release`, `fail` and `stop_worker` take effect when the job returns."""

    cancelled = False
    """Whether somebody has asked to cancel the job."""
    _progress: Progress | None = None
    _record: Mapping[str, bytes] = {}
    """Fields for the job's record, from an integration. It is replaced, and never changed."""
    _released: float | None = None
    _failure: BaseException | str | None = None
    _stop = False

    def __init__(
        self,
        job_id: str,
        name: str,
        queue: str,
        attempt: int,
        headers: dict[str, Any] | None = None,
    ) -> None:
        self.id = job_id
        self.name = name
        self.queue = queue
        self.attempt = attempt
        self.headers = headers or {}

    def progress(self, done: float, total: float | None = None, note: str = "") -> None:
        """Say how far the job is. It never waits for the store, so call it as often as you like."""
        self._progress = checked_progress(done, total, note)

    def release(self, delay: Duration = 0) -> None:
        """Put the job back in its queue, without spending a try."""
        self._released = parse_duration(delay)

    def fail(self, error: BaseException | str | None = None) -> None:
        """Fail the job for good, whatever tries are left."""
        self._failure = error or "the job called fail()"

    def stop_worker(self) -> None:
        """Have this worker replaced after the job."""
        self._stop = True

    def _fields(self) -> dict[str, bytes]:
        """All that is to be written to the job's record."""
        progress = progress_field(self._progress, self.attempt) if self._progress else {}
        return {**self._record, **progress}


running: ContextVar[CurrentJob] = ContextVar("tickd.current_job")


def current_job() -> CurrentJob:
    try:
        return running.get()
    except LookupError:
        raise TickdError(
            "current_job() works only in a job that a worker, or tickd.testing.inline(), is "
            "running, and not in threads that the job starts"
        ) from None
