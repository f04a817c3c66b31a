"""dispatch, queues and failed."""

from typing import Any

import click
import msgspec

from tickd.cli.common import NAME, QUEUE, Parsed, json_option, with_installation
from tickd.cli.output import clock_time, print_fields, print_json, print_table, warn
from tickd.model.text import plural, printable
from tickd.model.units import format_duration, iso, parse_duration
from tickd.operations import queues as operations
from tickd.operations.installation import Installation
from tickd.operations.status import read_status

_DURATION = Parsed("duration", parse_duration)


def _age(text: str) -> float:
    """Nothing brings a pruned job back, and who types 7 here does not mean seconds."""
    if (seconds := parse_duration(text)) and not text.strip()[-1].isalpha():
        raise ValueError(f'needs a unit, as in "{text}d" or "{text}h"')
    return seconds


def _keyword(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f'"{text}" is not of the form NAME=JSON')
    return name, value


@click.command(context_settings={"ignore_unknown_options": True})  # -1 is JSON, not an option.
@with_installation
@click.argument("job", type=NAME)
@click.argument("args", metavar="[JSON]...", nargs=-1)
@click.option(
    "-k",
    "--keyword",
    "keywords",
    type=Parsed("name=json", _keyword),
    multiple=True,
    help="A keyword argument. May be repeated.",
)
@click.option("--queue", type=QUEUE, help="Another queue than the job's own.")
@click.option("--delay", type=_DURATION, help="Not before so long from now.")
@json_option
def dispatch(
    installation: Installation,
    job: str,
    args: tuple[str, ...],
    keywords: tuple[tuple[str, str], ...],
    as_json: bool,
    **options: Any,
) -> None:
    """Queue a job, and print its id.

    \b
    Each argument is one JSON value:
      tickd dispatch myapp.tasks.send_invoice 7 '"draft"'
    """
    if unknown := [word for word in args if word.startswith("--")]:
        raise click.NoSuchOption(unknown[0])
    given = {key: value for key, value in options.items() if value is not None}
    handle, warning = operations.dispatch(installation, job, args, dict(keywords), given)
    if warning:
        warn(warning)
    if as_json:
        return print_json({"id": handle.id, "job": job, "duplicate": handle.duplicate})
    if handle.duplicate:
        warn("this job is unique or debounced, and the id is that of the one that was there")
    click.echo(handle.id)


@click.command()
@with_installation
@json_option
def queues(installation: Installation, as_json: bool) -> None:
    """Show each queue's depth and oldest wait."""
    found = operations.queues(installation)
    if as_json:
        asdict = msgspec.structs.asdict
        return print_json([asdict(q.stats) | {"store": q.store, "paused": q.paused} for q in found])
    if not found:
        return click.echo("No job has been queued yet.")
    status = read_status(installation)
    served = operations.worked_on(installation, status)
    unserved = "" if status.store_error else "no worker"  # Other hosts' workers are then unknown.
    several = len({queue.store for queue in found}) > 1
    print_table(
        ["queue", "ready", "delayed", "running", "failed", "oldest wait", "state", "store"],
        [
            (
                *(stats.name, stats.ready, stats.delayed, stats.running, stats.failed),
                format_duration(stats.oldest_wait) if stats.ready else "-",
                "paused" if paused else unserved * ((store, stats.name) not in served),
                store * several,
            )
            for store, stats, paused in found
        ],
    )


@click.group()
def failed() -> None:
    """List, show, retry, forget and prune failed jobs."""


@failed.command("list")
@with_installation
@click.option("--queue", type=QUEUE, help="Only this queue's.")
@click.option(
    "--limit", type=click.IntRange(0, 10**9), default=0, metavar="N", help="Default: all."
)
@json_option
def list_(installation: Installation, queue: str | None, limit: int, as_json: bool) -> None:
    """List failed jobs, newest first."""
    found = operations.failed_jobs(installation, queue or "", limit)
    if as_json:
        return print_json([_as_data(job) for job in found])
    if not found:
        return click.echo("No failed jobs.")
    print_table(
        ["id", "failed at", "job", "queue", "attempts", "error"],
        [
            (f.id, clock_time(f.failed_at, installation.zone), job, f.queue, f.attempts, f.error)
            for _, f, job, _, _ in found
        ],
    )


@failed.command()
@with_installation
@click.argument("job_id", metavar="ID", type=NAME)
@json_option
def show(installation: Installation, job_id: str, as_json: bool) -> None:
    """Show a failed job's arguments and traceback."""
    job = operations.failed_job(installation, job_id)
    if as_json:
        return print_json(_as_data(job) | {"traceback": job.failure.traceback})
    print_fields(_as_data(job))
    if job.failure.traceback:
        click.echo("\n" + "\n".join(map(printable, job.failure.traceback.splitlines())))


@failed.command()
@with_installation
@click.argument("ids", metavar="[ID]...", nargs=-1, type=NAME)
@click.option("--queue", type=QUEUE, help="All of this queue's.")
@click.option("--all", "everything", is_flag=True, help="All failed jobs.")
def retry(
    installation: Installation, ids: tuple[str, ...], queue: str | None, everything: bool
) -> None:
    """Queue failed jobs again, with all their tries."""
    if bool(ids) + bool(queue) + everything != 1:
        raise click.UsageError("give ids, or --queue, or --all")
    done, held_back = operations.retry(installation, ids, queue or "")
    click.echo(f"Queued {plural(done, 'job')} again.")
    if held_back:
        warn(f"{plural(held_back, 'unique job')} stayed failed: an equal one waits or runs")


@failed.command()
@with_installation
@click.argument("ids", metavar="ID...", nargs=-1, required=True, type=NAME)
def forget(installation: Installation, ids: tuple[str, ...]) -> None:
    """Delete failed jobs."""
    click.echo(f"Deleted {plural(operations.forget(installation, ids), 'failed job')}.")


@failed.command()
@with_installation
@click.option(
    "--older-than", type=Parsed("duration", _age), default="1d", help="0 is all. Default: 1d."
)
def prune(installation: Installation, older_than: float) -> None:
    """Delete the jobs that failed long ago."""
    click.echo(f"Deleted {plural(operations.prune(installation, older_than), 'failed job')}.")


def _as_data(job: operations.FailedJob) -> dict[str, Any]:
    failure = job.failure
    return {
        "id": failure.id,
        "job": job.job,
        "store": job.store,
        "queue": failure.queue,
        "args": job.args,
        "kwargs": job.kwargs,
        "error": failure.error,
        "attempts": failure.attempts,
        "failed_at": iso(failure.failed_at),
    }
