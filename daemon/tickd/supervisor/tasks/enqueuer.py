"""The work of a `job` task: putting its job, chain or batch in the store."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from tickd.flows.advancing import advance
from tickd.flows.plan import PlannedJob, decode_plan, with_new_ids
from tickd.flows.starting import first_change
from tickd.model.ids import id_made_of, new_id, undelayed
from tickd.model.job import NewJob
from tickd.model.payload import from_template
from tickd.stores.contract import Store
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
        run.attempts, task = 1, run.task
        if task.flow:
            send = partial(_start_flow, task.flow, id_made_of(run.due, run.id))
        elif task.job:
            job_id = new_id() if task.job.delay else undelayed(new_id())
            job = replace(task.job, id=job_id, payload=from_template(task.job.payload))
            send = partial(_push, job, run.id)
        else:
            return self._report_try(run, TryResult("failed", None, "the app is not loaded"))

        def stored(detail: object) -> None:
            self._report_try(run, TryResult("ok", 0, str(detail)))

        then = self._retries.until_answered(run, stored)
        self._stores.ask(send, then, self._stores.address_of(task.job_store))


def _push(job: NewJob, run_id: str, store: Store) -> str:
    if store.jobs.push([job], token=run_id) == [job.id]:
        return f"queued as {job.id}"
    return "it has replaced a waiting job" if job.debounce else "an equal job is queued already"


def _start_flow(template: bytes, flow_id: str, store: Store) -> str:
    """The id comes from the run, so a repeat makes no second flow."""
    plan = with_new_ids(decode_plan(template), flow_id)
    assert not isinstance(plan, PlannedJob)
    advance(store, store.flows.change([first_change(plan)]))
    return f"queued as {flow_id}"
