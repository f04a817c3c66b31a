"""dispatch and queues."""

from typing import Any

import click
import msgspec

from tickd.cli.columns import Column
from tickd.cli.common import NAME, QUEUE, Parsed, json_option, with_installation
from tickd.cli.output import print_json, warn
from tickd.cli.tables import print_table
from tickd.model.units import format_duration, parse_duration
from tickd.operations import queues as operations
from tickd.operations.dispatch import dispatch as dispatch_job
from tickd.operations.installation import Installation
from tickd.operations.status import read_status

_DURATION = Parsed("duration", parse_duration)
_QUEUE_COLUMNS = (
    Column("queue", least=16),
    *(Column(state, "number") for state in ("ready", "delayed", "running", "failed")),
    Column("oldest wait", "number"),
    Column("state", "state"),
    Column("store", "dotted", least=12, optional=True),
)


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
    handle, warning = dispatch_job(installation, job, args, dict(keywords), given)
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
        _QUEUE_COLUMNS,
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
