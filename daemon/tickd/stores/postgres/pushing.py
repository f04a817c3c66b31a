"""New jobs as the arguments of `push`, for tickd's own connection and for an app's."""

from collections.abc import Sequence
from operator import attrgetter

from tickd.model.errors import BadArguments
from tickd.model.job import NewJob
from tickd.model.units import MB, format_size
from tickd.stores.postgres.values import Json

# The server takes a statement of 1 GB, and base64 adds a third.
_MOST_AT_ONCE = 512 * MB


class Push:
    def __init__(self, jobs: Sequence[NewJob]) -> None:
        if len(jobs) > 1 and sum(len(job.payload) + 100 for job in jobs) > _MOST_AT_ONCE:
            raise BadArguments(
                f"these {len(jobs):,} jobs are larger than the limit of "
                f"{format_size(_MOST_AT_ONCE)} for one dispatch; send them in parts"
            )
        self._jobs = jobs
        first_by_key = {job.unique: job for job in reversed(jobs) if job.unique}
        # In one order, or two transactions could each wait for a key that the other has taken.
        self._keyed = sorted(first_by_key.values(), key=attrgetter("unique"))
        self.has_keys = bool(self._keyed)

    def __repr__(self) -> str:
        return f"<Push of {len(self._jobs)}>"

    def arguments(self) -> tuple[Json, Json, Json]:
        plain = [job for job in self._jobs if not job.unique]
        return Json.of(plain), Json.of(self._keyed), Json.of({job.queue for job in self._jobs})

    def ids_from(self, answer: str) -> list[str]:
        holders = {job.unique: id_ for job, id_ in zip(self._keyed, answer.split(), strict=True)}
        return [holders.get(job.unique, job.id) for job in self._jobs]
