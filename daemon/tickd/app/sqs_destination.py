"""SQS as an app's store. Jobs can be sent to it, but not looked up."""

from collections.abc import Iterator, Sequence
from typing import NoReturn

from tickd.model.errors import BadArguments, ConfigError, PartialDispatch, StoreError
from tickd.model.job import NewJob
from tickd.model.units import MB, format_size
from tickd.sqs.address import SQS, QueueAddress

MAX_MESSAGE = MB
_BATCH_BYTES = MB // 4  # AWS takes 1 MB, but some other servers still have its earlier limit.


class SqsDestination:
    app_transactions = None

    def __init__(self, address: QueueAddress) -> None:
        from tickd.sqs.client import SqsQueue

        self.jobs = self
        self._queue = SqsQueue(address)

    @property
    def lookup(self) -> NoReturn:
        raise self.refusal("tell a job's status or result, or cancel it")

    @property
    def flows(self) -> NoReturn:
        raise self.refusal("hold a chain or batch")

    def refusal(self, what: str) -> ConfigError:
        return ConfigError.at(
            SQS + self._queue.address.name,
            f"SQS only carries jobs to the store, so it cannot {what}; "
            "that needs a process that reaches the store itself",
        )

    def push(self, jobs: Sequence[NewJob]) -> list[str]:
        """A delay travels with its job and is waited out in the store, so it has no limit."""
        unsent = {job.id: position for position, job in enumerate(jobs)}
        failure: StoreError | None = None
        for batch in list(_batches(jobs)):  # A job that is too large is found before any is sent.
            try:
                refused = self._queue.send(batch)
            except StoreError as error:
                failure = error
                break
            for job_id in batch.keys() - refused.keys():
                del unsent[job_id]
            for why in refused.values():
                failure = StoreError(f"{self._queue.address} refused a message: {why}")
        if failure and len(unsent) < len(jobs):
            why = f"{len(unsent):,} of {len(jobs):,} jobs were not sent: {failure}"
            raise PartialDispatch(why, list(unsent.values()))
        if failure:
            raise failure
        return [job.id for job in jobs]


def _batches(jobs: Sequence[NewJob]) -> Iterator[dict[str, str]]:
    from tickd.sqs.client import BATCH_SIZE
    from tickd.sqs.envelope import pack

    batch: dict[str, str] = {}
    total = 0
    for job in jobs:
        body = pack(job)
        if (size := len(body.encode())) > MAX_MESSAGE:
            raise BadArguments(
                f"the job is larger than SQS's limit of {format_size(MAX_MESSAGE)} for a message; "
                "pass an id or a path instead"
            )
        if batch and (len(batch) == BATCH_SIZE or total + size > _BATCH_BYTES):
            yield batch
            batch, total = {}, 0
        batch[job.id] = body
        total += size
    yield batch
