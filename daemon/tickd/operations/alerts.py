"""What is wrong with the tasks and the queues. `tickd status` and the dashboard both ask here."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from tickd.model.errors import StoreError
from tickd.model.run import FAILURES, Record, Summary
from tickd.model.text import plural
from tickd.model.units import format_duration
from tickd.operations.installation import Installation
from tickd.operations.queues import Queue, queues_in, worked_on
from tickd.operations.status import InstallationStatus
from tickd.operations.surprises import schedule_surprises
from tickd.operations.unserved import queue_problems, queue_title

_LONG_WAIT = 60.0


class Alert(NamedTuple):
    kind: Literal["config", "schedule", "store", "task", "failed_jobs", "queue"]
    name: str
    """Of the task or the queue."""
    text: str
    at: float | None = None


class Findings(NamedTuple):
    problems: list[str]
    """Faults of the installation itself, which `status --json` has under that name."""
    alerts: list[Alert]


def has_failed(run: Record) -> bool:
    return run.status in FAILURES or run.status == "lost"


def findings(
    installation: Installation, status: InstallationStatus, summaries: Mapping[str, Summary]
) -> Findings:
    alerts, problems = [*_of_tasks(installation, summaries)], list(status.problems)
    queues: dict[str, list[Queue]] = {}
    for url in installation.job_stores() if status.readable else ():
        try:
            queues[url] = queues_in(installation, url, status.flags.paused_queues)
        except StoreError as error:
            if not any(str(error) in problem for problem in problems):
                alerts.append(Alert("store", "", f"a store is unavailable: {error}"))
    if not status.store_error:  # Else other hosts' workers are unknown.
        problems += queue_problems(installation, status, queues)
    everywhere = [queue for of_store in queues.values() for queue in of_store]
    alerts += _of_queues(installation, status, everywhere, problems)
    if (fault := installation.config_fault()) and not any(fault in each for each in problems):
        alerts.insert(0, Alert("config", "", f"the configuration cannot be read: {fault}"))
    alerts += [Alert("schedule", "", text) for text in schedule_surprises(status)]
    return Findings(problems, alerts)


def _of_tasks(installation: Installation, summaries: Mapping[str, Summary]) -> Iterator[Alert]:
    """The latest failure first. History also remembers tasks that have been removed since."""
    last_runs = (summary.last_run for summary in summaries.values())
    failing = {run.task: run for run in last_runs if run and has_failed(run)}
    runs = [failing[name] for name in installation.existing_tasks(failing.keys())]
    for run in sorted(runs, key=lambda run: run.ended_at, reverse=True):
        why = run.detail or f"it exited with {run.exit_code}"
        yield Alert("task", run.task, f"{run.status}: {why}", run.ended_at)


def _of_queues(
    installation: Installation, status: InstallationStatus, queues: list[Queue], problems: list[str]
) -> Iterator[Alert]:
    served, knows_workers = worked_on(installation, status), status.alive and not status.store_error
    for store, stats, _ in queues:
        if stats.failed:
            yield Alert("failed_jobs", stats.name, plural(stats.failed, "failed job"))
        if any(problem.startswith(f"{queue_title(stats.name)}:") for problem in problems):
            continue
        has_no_worker = stats.ready and knows_workers and (store, stats.name) not in served
        if has_no_worker or stats.oldest_wait > _LONG_WAIT:
            waited = format_duration(stats.oldest_wait)
            text = f"{plural(stats.ready, 'job')} waiting, the oldest for {waited}"
            yield Alert(
                "queue", stats.name, text + "; no worker takes its jobs" * bool(has_no_worker)
            )
