"""list, next, status, history and logs."""

import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import groupby, islice
from typing import get_args

import click

from tickd.cli import reports
from tickd.cli.common import (
    NAME,
    Parsed,
    age,
    complete_task,
    config_options,
    installation_of,
    json_option,
    task_argument,
    with_installation,
)
from tickd.cli.output import clock_time, print_json, print_output, warn
from tickd.cli.status_report import print_status
from tickd.config import values
from tickd.config.clock_times import date_and_time
from tickd.config.locate import find_source
from tickd.model.control import Flags
from tickd.model.errors import Exit, StoreError, TickdError
from tickd.model.run import Record, Status
from tickd.model.units import iso
from tickd.operations.alerts import findings
from tickd.operations.history import HistoryReader
from tickd.operations.installation import Installation, task_named
from tickd.operations.schedule import default_zone, schedule_of_expression
from tickd.operations.status import read_status, write_error
from tickd.timing.schedule import schedule_of
from tickd.timing.zones import zone_named

_EXPRESSION = re.compile(r"\s*(@\w+|\*|([0-9*?~]|[Hh][(/,\s])\S*\s)")


@click.command("list")
@with_installation
@json_option
def list_(installation: Installation, as_json: bool) -> None:
    """Show the tasks, with their next run and last result."""

    config = installation.strict_config()
    summaries, flags = {}, Flags()
    try:
        summaries = (history := HistoryReader(installation)).summaries()
        if history.store_error:
            raise StoreError(history.store_error)
        flags = installation.flags()
        _warn_if_stale(installation)
    except StoreError as error:
        warn(f"pauses and last results may be missing: {error}")
    reports.tasks(config, summaries, flags, as_json)


def _moment(text: str) -> datetime:
    moment = date_and_time(text)
    if not 1971 <= moment.year <= 9000:
        raise ValueError("the year must be from 1971 to 9000")
    return moment


@click.command("next", context_settings={"allow_extra_args": True})
@config_options
@click.argument("subject", metavar="EXPR_OR_TASK", type=NAME, shell_complete=complete_task)
@click.option("--from", "after", type=Parsed("time", _moment), help="ISO 8601. Default: now.")
@click.option(
    "--timezone",
    "zone",
    type=Parsed("zone", values.zone),
    help="The zone of an expression, or the one to show a task's slots in.",
)
@click.option(
    "--count", type=click.IntRange(1, 100_000), default=5, metavar="N", help="Default: 5."
)
@json_option
def next_(
    file: str | None,
    system: bool,
    subject: str,
    after: datetime | None,
    zone: str | None,
    count: int,
    as_json: bool,
) -> None:
    """Show the coming slots of a task or a cron expression.

    An expression needs quotes, and no configuration: tickd next "30 2 * * 1-5"
    """

    if click.get_current_context().args:
        raise click.UsageError('put the expression in quotes: tickd next "30 2 * * 1-5"')
    if _EXPRESSION.match(subject):
        try:
            schedule = schedule_of_expression(subject, zone or default_zone(find_source(file)))
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint="the expression") from None
    else:
        config = installation_of(file, system).read_config()
        task = task_named(config, subject)
        if not (task.cron or task.every):
            raise TickdError(f'"{subject}" has no slots, since it has neither cron nor every')
        if not task.runs_in(environment := config.location.environment):
            warn(f'"{subject}" does not run in this environment, which is "{environment}"')
        schedule = schedule_of(task, config.settings.timezone)
    shown_in = zone_named(zone) if zone else schedule.zone
    start = after.replace(tzinfo=after.tzinfo or shown_in).timestamp() if after else time.time()
    slots = [iso(slot, shown_in) for slot in islice(schedule.slots(start), count)]
    if as_json:
        print_json(slots)
    else:
        click.echo("\n".join(slots))


@click.command()
@with_installation
@json_option
def status(installation: Installation, as_json: bool) -> None:
    """Show the supervisors, what runs now and what is wrong.

    Exits with 3 if no supervisor is running.
    """

    found = read_status(installation)
    summaries = {}
    with suppress(StoreError):  # The supervisor says what is wrong with the journal.
        summaries = HistoryReader(installation, found.read_error).summaries()
    wrong = findings(installation, found, summaries)
    print_status(found, wrong, installation.location.state_dir, as_json)
    if not found.alive:
        unknown = found.store_error and installation.location.shared
        sys.exit(Exit.FAILURE if unknown else Exit.NOT_RUNNING)


def _since(text: str) -> datetime:
    if re.match(r"\s*[0-9]{4}-", text):
        return _moment(text)
    seconds = age(re.sub(r"(?i)\s+ago\s*$", "", text))
    return datetime.now(UTC) - timedelta(seconds=seconds)


def _statuses(text: str) -> list[str]:
    words, known = text.lower().replace(",", " ").split(), get_args(Status)
    for word in words or [text]:
        if word not in known:
            raise ValueError(f'"{word}" is not one of {", ".join(known)}')
    return words


@click.command()
@with_installation
@task_argument(required=False)
@click.option(
    "--status",
    "statuses",
    type=Parsed("status", _statuses),
    multiple=True,
    help=f"Only these: {', '.join(get_args(Status))}. Several may be joined by commas.",
)
@click.option(
    "--since", type=Parsed("age", _since), help="Only the last so long, as in 2h; or from a date."
)
@click.option(
    "--limit", type=click.IntRange(0, 10**9), default=50, metavar="N", help="0 is all. Default: 50."
)
@json_option
def history(
    installation: Installation,
    task: str | None,
    statuses: tuple[list[str], ...],
    since: datetime | None,
    limit: int,
    as_json: bool,
) -> None:
    """Show what ran, and what was skipped and why."""

    history = HistoryReader(installation)
    start = since.replace(tzinfo=since.tzinfo or installation.zone).timestamp() if since else None
    wanted = {status for words in statuses for status in words}
    records = history.filtered(task or "", wanted, start, limit and limit + 1)
    if history.store_error:
        warn(f"only this host's history is shown: {history.store_error}")
    else:
        _warn_if_stale(installation)
    if task and not records:
        installation.expect_task(task)
    shown, shared = records[: limit or None], installation.location.shared
    reports.history(shown, installation.zone, shared, as_json, is_filtered=bool(wanted or since))
    if len(records) > len(shown) and sys.stdout.isatty() and not as_json:
        click.echo("… and older ones. --limit 0 shows all.")


@click.command()
@with_installation
@task_argument()
@click.option("-f", "--follow", is_flag=True, help="Keep printing new output, until Ctrl-C.")
@click.option("--runs", type=click.IntRange(1), default=5, metavar="N", help="Default: 5.")
@json_option
def logs(installation: Installation, task: str, follow: bool, runs: int, as_json: bool) -> None:
    """Show the output of a task's latest runs.

    The line that names each run goes to standard error. With --follow, JSON is one object a line.
    """

    history = HistoryReader(installation)
    if not history.records(task, limit=1):
        installation.expect_task(task)
    pieces = history.follow(task, runs) if follow else history.outputs(task, runs)
    with suppress(KeyboardInterrupt):
        if as_json:
            return reports.outputs_as_json(pieces, stream=follow)
        last = None
        for run_id, of_one_run in groupby(pieces, key=lambda piece: piece[0].id):
            print_output(_under_its_name(of_one_run, installation.zone, whole=not follow))
            last = run_id
        latest = next((r for r in history.records(task, limit=100) if r.status != "skipped"), None)
        if latest is None and last is None:
            click.echo(f'"{task}" has no output yet.', err=True)
        if latest and latest.id != last:  # Or an old success would pass for the news.
            _name_run(latest, installation.zone, "  (the latest run; no output)")


def _under_its_name(
    pieces: Iterable[tuple[Record, bytes]], zone: tzinfo, whole: bool
) -> Iterator[bytes]:
    for number, (record, output) in enumerate(pieces):
        if number == 0:
            _name_run(record, zone)
        yield output + b"\n" if whole and not output.endswith(b"\n") else output


def _warn_if_stale(installation: Installation) -> None:
    if error := write_error(installation):
        warn(f"other hosts' latest runs may be missing: {error}")


def _name_run(record: Record, zone: tzinfo, remark: str = "") -> None:
    title = f"--- {clock_time(record.moment, zone)}  run {record.id}  {record.status}{remark}"
    click.secho(title, dim=True, err=True)
