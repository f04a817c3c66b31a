"""The work of a `job` task: putting its job in the store."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import msgspec
from msgspec.structs import replace

from tickd.model.ids import new_id
from tickd.model.job import NewJob
from tickd.model.payload import read_payload
from tickd.supervisor.runtime.store_client import StoreClient
from tickd.supervisor.tasks.results import TryResult
from tickd.supervisor.tasks.run import Run
from tickd.supervisor.tasks.store_retries import StoreRetries


@dataclass(eq=False)
class Enqueuer:
    _stores: StoreClient
    _retries: StoreRetries
    _report_try: Callable[[Run, TryResult], None]

    def enqueue(self, run: Run) -> None:
        run.attempts = 1
        if run.task.job is None:
            return self._report_try(run, TryResult("failed", None, "the app is not loaded"))
        job, url = _from_template(run.task.job), run.task.job_store

        def stored(ids: object) -> None:
            detail = f"queued as {job.id}" if ids == [job.id] else "an equal job is queued already"
            self._report_try(run, TryResult("ok", 0, detail))

        then = self._retries.until_answered(run, stored)
        address = self._stores.address_of(url)
        self._stores.ask(lambda store: store.jobs.push([job], token=run.id), then, address)


def _from_template(template: NewJob) -> NewJob:
    payload = read_payload(template.payload)
    if payload.retry_for:
        payload.retry_until, payload.retry_for = time.time() + payload.retry_for, None
    return replace(template, id=new_id(), payload=msgspec.json.encode(payload))
