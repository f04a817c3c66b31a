"""jobs list, jobs show and jobs cancel."""

from collections import Counter
from dataclasses import asdict
from itertools import islice
from typing import Any

import click

from tickd.cli.common import NAME, QUEUE, json_option, with_installation
from tickd.cli.output import clock_time, iso_or_none, print_fields, print_json, print_table, warn
from tickd.model.job import STEP
from tickd.model.job_status import Progress
from tickd.model.payload import payload_or_blank
from tickd.model.text import plural
from tickd.operations import jobs as operations
from tickd.operations.installation import Installation

_queue_option = click.option("--queue", type=QUEUE, help="Only this queue's.")
_job_option = click.option("--job", type=NAME, metavar="NAME", help="Only those of this name.")


@click.group()
def jobs() -> None:
    """List, show and cancel jobs."""


@jobs.command("list")
@with_installation
@_queue_option
@click.option(
    "--state",
    type=click.Choice(list(operations.KEPT_IN), case_sensitive=False),
    help="Default: running, ready and delayed.",
)
@_job_option
@click.option(
    "--limit", type=click.IntRange(0, 10**9), default=50, metavar="N", help="0 is all. Default: 50."
)
@json_option
def list_(
    installation: Installation,
    queue: str | None,
    state: str | None,
    job: str | None,
    limit: int,
    as_json: bool,
) -> None:
    """List jobs. Those that wait come in the order in which they will start."""
    listed = operations.listed(installation, queue or "", state or "", job or "")
    found = list(islice(listed, limit or None))
    if as_json:
        print_json([_as_data(known) for known in found])
    elif not found:
        click.echo("No jobs.")
    else:
        print_table(
            ["id", "job", "queue", "state", "attempt", "due", "progress"],
            [
                (
                    *(stored.id, status.job, status.queue, status.state, status.attempt),
                    clock_time(stored.due, installation.zone) if stored.due else None,
                    _in_words(status.progress),
                )
                for _, stored, status in found
            ],
        )
    if next(listed, None):
        warn(f"these are the first {limit}; --limit 0 shows all")


@jobs.command()
@with_installation
@click.argument("job_id", metavar="ID", type=NAME)
@json_option
def show(installation: Installation, job_id: str, as_json: bool) -> None:
    """Show one job, chain or batch. The start of its id is enough."""
    known = operations.shown(installation, job_id)
    data = _job_in_full(known) if isinstance(known, operations.KnownJob) else _flow_as_data(known)
    data |= {"error": known.status.error, "store": known.store}
    if as_json:
        return print_json(data)
    data["progress"] = _in_words(known.status.progress)
    for key in data.keys() & {"steps", "failed_jobs"}:
        data[key] = ", ".join(data[key]) or None
    print_fields({key: value for key, value in data.items() if value is not None})


@jobs.command()
@with_installation
@click.argument("ids", metavar="[ID]...", nargs=-1, type=NAME)
@_queue_option
@_job_option
def cancel(
    installation: Installation, ids: tuple[str, ...], queue: str | None, job: str | None
) -> None:
    """Remove waiting jobs, and ask running ones to stop. An id may be a chain's or a batch's."""
    if bool(ids) == bool(queue or job):
        raise click.UsageError("give ids, or else --queue or --job")
    if ids:
        counts, ended = operations.cancel(installation, ids)
    else:
        counts = Counter(job=operations.cancel_matching(installation, queue or "", job or ""))
        ended = []
    words = [plural(count, kind) for kind, count in counts.items()]
    click.echo(f"Cancelled {' and '.join(words) or '0 jobs'}.")
    if job and not counts["job"]:
        warn(f'no job named "{job}" waits or runs; a name has its module, as in `tickd jobs list`')
    for job_id in ended:
        warn(f"{job_id} had ended already")


def _as_data(known: operations.KnownJob) -> dict[str, Any]:
    status, (args, kwargs) = known.status, known.arguments
    return {
        "id": known.stored.id,
        "job": status.job,
        "queue": status.queue,
        "state": status.state,
        "args": args,
        "kwargs": kwargs,
        "attempt": status.attempt,
        "due": iso_or_none(known.stored.due or None),
        "progress": status.progress and asdict(status.progress),
    }


def _job_in_full(known: operations.KnownJob) -> dict[str, Any]:
    membership = payload_or_blank(known.stored.payload).membership
    steps = [name.removeprefix(STEP) for name in known.stored.record if name.startswith(STEP)]
    flow = membership and (membership.flow or membership.batch)
    return _as_data(known) | {"steps": sorted(steps), "flow": flow}


def _flow_as_data(known: operations.KnownFlow) -> dict[str, Any]:
    status = known.status
    return {
        "id": known.flow.id,
        "job": status.job,
        "state": status.state,
        "progress": status.progress and asdict(status.progress),
        "total": status.total,
        "pending": status.pending,
        "failed": status.failed,
        "cancelled": status.cancelled,
        "failed_jobs": known.failed_jobs,
        "flow": known.flow.parent or None,
    }


def _in_words(progress: Progress | None) -> str | None:
    if progress is None:
        return None
    total = "" if progress.total is None else f" of {round(progress.total, 2):,}"
    return f"{round(progress.done, 2):,}{total} {progress.note}".rstrip()
