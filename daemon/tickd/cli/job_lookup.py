"""jobs list, jobs show and jobs cancel."""

from dataclasses import asdict
from itertools import islice
from typing import Any

import click

from tickd.cli.columns import Column, Moment
from tickd.cli.common import NAME, json_option, with_installation
from tickd.cli.output import iso_or_none, print_fields, print_json, warn
from tickd.cli.progress import run_bulk
from tickd.cli.resume import resume
from tickd.cli.selecting import dry_run_option, warn_of, with_selection
from tickd.cli.tables import print_table
from tickd.model.job_status import progress_in_words
from tickd.model.text import plural
from tickd.operations import cancelling
from tickd.operations import jobs as operations
from tickd.operations.bulk import Tally
from tickd.operations.installation import Installation
from tickd.operations.selection import Selection

_COLUMNS = (
    Column("id"),
    Column("job", "dotted", least=16),
    Column("queue", least=10, optional=True),
    Column("state", "state"),
    Column("attempt", "number", optional=True),
    Column("due"),
    Column("progress", least=12),
)


@click.group()
def jobs() -> None:
    """List, show and cancel jobs, and resume flows."""


jobs.add_command(resume)


@jobs.command("list")
@with_installation
@with_selection
@click.option(
    "--state",
    type=click.Choice(list(operations.KEPT_IN), case_sensitive=False),
    help="Default: running, ready and delayed.",
)
@click.option(
    "--limit", type=click.IntRange(0, 10**9), default=50, metavar="N", help="0 is all. Default: 50."
)
@json_option
def list_(
    installation: Installation, selection: Selection, state: str | None, limit: int, as_json: bool
) -> None:
    """List jobs. Those that wait come in the order in which they will start."""
    if state in ("done", "cancelled") and selection.looks_at_arguments:
        raise click.UsageError(f"--where and --search need arguments, and a {state} job has none")
    listed = operations.listed(installation, state or "", selection)
    found = list(islice(listed, limit or None))
    if as_json:
        print_json([_as_data(known) for known in found])
    elif not found:
        click.echo("No jobs.")
    else:
        print_table(
            _COLUMNS,
            [
                (
                    *(stored.id, status.job, status.queue, status.state, status.attempt),
                    Moment(stored.due, installation.zone) if stored.due else None,
                    progress_in_words(status.progress),
                )
                for *_, stored, status in found
            ],
        )
    if next(listed, None):
        warn(f"these are the first {limit}; --limit 0 shows all")
    warn_of(selection, has_found=bool(found))


@jobs.command()
@with_installation
@click.argument("job_id", metavar="ID", type=NAME)
@json_option
def show(installation: Installation, job_id: str, as_json: bool) -> None:
    """Show one job, chain or batch. The start of its id is enough."""
    known = operations.shown(installation, job_id)
    data = _job_in_full(known) if isinstance(known, operations.KnownJob) else _flow_as_data(known)
    data |= {"error": known.status.error, "store": known.store_name}
    if as_json:
        return print_json(data)
    data["progress"] = progress_in_words(known.status.progress)
    for key in data.keys() & {"steps", "failed_jobs"}:
        data[key] = ", ".join(data[key]) or None
    print_fields({key: value for key, value in data.items() if value is not None})


@jobs.command()
@with_installation
@click.argument("ids", metavar="[ID]...", nargs=-1, type=NAME)
@with_selection
@dry_run_option
def cancel(
    installation: Installation, ids: tuple[str, ...], selection: Selection, dry_run: bool
) -> None:
    """Remove waiting jobs, and ask running ones to stop. An id may be a chain's or a batch's.

    A member of a chain or batch may take others along. --dry-run says how many.
    """
    if bool(ids) == (selection != Selection()):
        raise click.UsageError("give ids, or else --queue, --job, --where or --search")
    if dry_run:
        _foresee(installation, ids, selection)
    elif ids:
        _cancel_by_ids(installation, ids)
    else:
        _cancel_matching(installation, selection)


def _foresee(installation: Installation, ids: tuple[str, ...], selection: Selection) -> None:
    if ids:
        forecast = cancelling.foresee(installation, ids)
    else:
        forecast = cancelling.foresee_matching(installation, selection)
    click.echo(" ".join([f"Would cancel {forecast.total}.", *forecast.remarks]))
    warn_of(selection, has_found=bool(forecast.ids))


def _cancel_by_ids(installation: Installation, ids: tuple[str, ...]) -> None:
    tally, flows, ended = cancelling.cancel(installation, ids)
    words = [plural(count, kind) for kind, count in flows.items()]
    if not flows or tally.done > tally.along:
        words.insert(0, plural(tally.done, "job"))
    click.echo(f"Cancelled {' and '.join(words)}.")
    _remark_on(tally)
    for job_id in ended:
        warn(f"{job_id} had ended already")


def _cancel_matching(installation: Installation, selection: Selection) -> None:
    tallies = cancelling.cancel_matching(installation, selection)
    tally = run_bulk("Cancelling", tallies, lambda done: f"Cancelled {plural(done, 'job')}.")
    _remark_on(tally)
    warn_of(selection, has_found=bool(tally.seen))
    if selection.job and not (tally.done or selection.looks_at_arguments):
        warn(
            f'no job named "{selection.job}" waits or runs; '
            "a name has its module, as in `tickd jobs list`"
        )


def _remark_on(tally: Tally) -> None:
    for remark in cancelling.remarks_on(tally):
        click.echo(remark, err=True)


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
    return _as_data(known) | {"steps": list(known.steps), "flow": known.flow}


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
