"""failed list, show, retry, forget and prune."""

import functools
import sys
from itertools import chain, islice
from typing import Any

import click

from tickd.cli.columns import Column, Moment
from tickd.cli.common import (
    NAME,
    Command,
    Parsed,
    age,
    json_option,
    with_installation,
)
from tickd.cli.output import print_fields, print_json, print_json_list, warn
from tickd.cli.progress import run_bulk
from tickd.cli.selecting import dry_run_option, warn_of, with_selection
from tickd.cli.tables import print_table
from tickd.model.payload import plain_arguments
from tickd.model.text import plural, printable
from tickd.model.units import iso
from tickd.operations import failed as operations
from tickd.operations.installation import Installation
from tickd.operations.selection import Selection

_ON_A_TERMINAL = 20
_COLUMNS = (
    Column("id"),
    Column("failed at"),
    Column("job", "dotted", least=16),
    Column("queue", least=10, optional=True),
    Column("attempts", "number", optional=True),
    Column("error", least=30),
)


def _with_choice(command: Command) -> Command:
    """Takes ids, a selection or --all, and passes the jobs that are meant."""

    @click.argument("ids", metavar="[ID]...", nargs=-1, type=NAME)
    @with_selection
    @click.option("--all", "everything", is_flag=True, help="All failed jobs.")
    @dry_run_option
    @functools.wraps(command)
    def wrapper(
        installation: Installation,
        ids: tuple[str, ...],
        selection: Selection,
        everything: bool,
        dry_run: bool,
    ) -> None:
        if bool(ids) + (selection != Selection()) + everything != 1:
            raise click.UsageError("give ids, or --queue, --job, --where or --search, or --all")
        if ids:
            chosen = operations.by_ids(installation, ids)
        else:
            chosen = operations.by_selection(installation, selection)
        if dry_run:
            click.echo(f"Would {command.__name__} {plural(operations.size_of(chosen), 'job')}.")
        else:
            command(chosen)
        warn_of(selection, has_found=any(chosen.values()))
        if selection.job and not any(chosen.values()):
            warn("no failed job matches; a name has its module, as in `tickd failed list`")

    return with_installation(wrapper)


@click.group()
def failed() -> None:
    """List, show, retry, forget and prune failed jobs."""


@failed.command("list")
@with_installation
@with_selection
@click.option(
    "--limit",
    type=click.IntRange(0, 10**9),
    metavar="N",
    help=f"0 is all. Default: {_ON_A_TERMINAL} for a table on a terminal, else all.",
)
@json_option
def list_(
    installation: Installation, selection: Selection, limit: int | None, as_json: bool
) -> None:
    """List failed jobs, newest first."""
    is_watched = sys.stdout.isatty() and not as_json
    limit = _ON_A_TERMINAL * is_watched if limit is None else limit
    listed = operations.listed(installation, selection)
    first = list(islice(listed, 1))
    found = islice(chain(first, listed), limit or None)
    if as_json:
        print_json_list(map(_as_data, found))
    elif first:
        zone = installation.zone
        rows = (
            (f.id, Moment(f.failed_at, zone), payload.job, f.queue, f.attempts, f.error)
            for _, f, payload in found
        )
        print_table(_COLUMNS, rows, streams=True)
    else:
        click.echo("No failed jobs.")
    if is_watched and next(listed, None):
        more = max(operations.count(installation, selection) - limit, 1)
        click.echo(f"… and {more:,} more. --limit 0 shows all.")
    warn_of(selection, has_found=bool(first))


@failed.command()
@with_installation
@click.argument("job_id", metavar="ID", type=NAME)
@json_option
def show(installation: Installation, job_id: str, as_json: bool) -> None:
    """Show a failed job's arguments and traceback."""
    job = operations.shown(installation, job_id)
    if as_json:
        return print_json(_as_data(job) | {"traceback": job.failure.traceback})
    print_fields(_as_data(job))
    if job.failure.traceback:
        click.echo("\n" + "\n".join(map(printable, job.failure.traceback.splitlines())))


@failed.command()
@_with_choice
def retry(chosen: operations.Chosen) -> None:
    """Queue failed jobs again, with all their tries."""
    tally = run_bulk(
        "Retrying", operations.retry(chosen), lambda done: f"Queued {plural(done, 'job')} again."
    )
    if tally.stayed:
        warn(f"{plural(tally.stayed, 'unique job')} stayed failed: an equal one waits or runs")


@failed.command()
@_with_choice
def forget(chosen: operations.Chosen) -> None:
    """Delete failed jobs."""
    run_bulk("Deleting", operations.forget(chosen), _deleted)


@failed.command()
@with_installation
@click.option(
    "--older-than", type=Parsed("duration", age), default="1d", help="0 is all. Default: 1d."
)
def prune(installation: Installation, older_than: float) -> None:
    """Delete the jobs that failed long ago."""
    run_bulk("Deleting", operations.prune(installation, older_than), _deleted)


def _deleted(count: int) -> str:
    return f"Deleted {plural(count, 'failed job')}."


def _as_data(job: operations.FailedJob) -> dict[str, Any]:
    failure, (args, kwargs) = job.failure, plain_arguments(job.payload)
    return {
        "id": failure.id,
        "job": job.payload.job,
        "store": job.store,
        "queue": failure.queue,
        "args": args,
        "kwargs": kwargs,
        "error": failure.error,
        "attempts": failure.attempts,
        "failed_at": iso(failure.failed_at),
    }
