"""trigger, kill, pause, resume, down and up."""

import sys

import click

from tickd.cli.common import FILTER, Parsed, json_option, task_argument, with_installation
from tickd.cli.output import print_json, print_output, printable_lines, warn
from tickd.cli.reports import record_as_data
from tickd.cli.status_report import named_pauses
from tickd.config.values import queue_name
from tickd.model.errors import Exit, TickdError
from tickd.model.text import plural
from tickd.operations import control, live_runs
from tickd.operations.history import HistoryReader
from tickd.operations.installation import Installation
from tickd.operations.queues import queue_warning
from tickd.operations.status import InstallationStatus, pause_notes, read_status

_queue_option = click.option("--queue", type=Parsed("queue", queue_name), help="Only this queue.")


@click.command()
@with_installation
@task_argument()
@click.option("--wait", is_flag=True, help="Print its output, and exit with 1 unless it succeeds.")
@json_option
def trigger(installation: Installation, task: str, wait: bool, as_json: bool) -> None:
    """Run a task now, in the supervisor.

    Its lock and limits hold. Its schedule, its filters and a pause do not.
    """
    run_id = control.trigger(installation, task)
    if not wait:
        if refusal := control.refusal_of(installation, run_id):
            warn(refusal)
        if as_json:
            return print_json({"id": run_id, "task": task})
        return None if refusal else click.echo(f"Triggered {task} as run {run_id}.")
    record = control.wait_for(installation, run_id)
    output = HistoryReader(installation).output(record)
    if as_json:
        print_json(record_as_data(record) | {"output": output.decode(errors="replace")})
    else:
        print_output([output])
        code = f"exit code {record.exit_code}" if record.exit_code else ""
        why = ", ".join(filter(None, (record.status, record.reason, code, record.detail)))
        click.echo(printable_lines(f"{task}: {why}"), err=True)
    sys.exit(Exit.OK if record.status == "ok" else Exit.FAILURE)


@click.command()
@with_installation
@task_argument()
@click.option(
    "--run",
    "run_ids",
    type=FILTER,
    multiple=True,
    metavar="ID",
    help="Only this run, which may still be waiting. May be repeated.",
)
@click.option("--all", "everything", is_flag=True, help="Also the runs that wait for their turn.")
def kill(installation: Installation, task: str, run_ids: tuple[str, ...], everything: bool) -> None:
    """End a task's runs, on every host.

    They get SIGTERM, and SIGKILL after their kill_after. `tickd status` shows each run's id.
    """
    if run_ids and everything:
        raise click.UsageError("give --run or --all, not both")
    status = read_status(installation)
    live = live_runs.of_task(status, task)
    waiting = [each for each in live if each.is_waiting]
    if run_ids:
        count = live_runs.kill(installation, [live_runs.named(live, id_) for id_ in run_ids])
    else:
        count = live_runs.kill(installation, waiting) if everything else 0
        count += control.kill(installation, status, task)
    if count:
        click.echo(f"Ending {plural(count, 'run')} of {task}.")
    for each in waiting:
        if not (everything or any(map(each.run.id.startswith, run_ids))):
            warn(f"the run {each.run.id} was waiting, and may start now; --run or --all ends it")
    if not count:
        raise TickdError(f'"{task}" is not running')


@click.command()
@with_installation
@task_argument(required=False)
@_queue_option
def pause(installation: Installation, task: str | None, queue: str | None) -> None:
    """Start nothing new: of one task, of one queue, or at all.

    Running work finishes. The pause is stored, so it holds on every host and outlasts a restart.
    """
    subject = _subject(task, queue)
    control.pause(installation, task or "", queue or "")
    click.echo(f"Paused {subject}.")
    if queue and (warning := queue_warning(installation, installation.pools(), queue)):
        warn(warning)


@click.command()
@with_installation
@task_argument(required=False)
@_queue_option
def resume(installation: Installation, task: str | None, queue: str | None) -> None:
    """Undo a pause.

    Without TASK or --queue, it undoes a bare `tickd pause` and SIGUSR2. Tasks and queues that were
    paused by name stay paused.
    """
    subject = _subject(task, queue)
    if control.resume(installation, task or "", queue or "") or not (task or queue):
        click.echo(f"Resumed {subject}.")
    else:
        click.echo(f"Nothing to do: {subject} was not paused by name.")
    flags = installation.flags()
    for note in (*pause_notes(InstallationStatus(flags=flags)), *named_pauses(flags)):
        click.echo(f"Still holds: {note[0].lower()}{note[1:]}")


@click.command()
@with_installation
def down(installation: Installation) -> None:
    """Enter maintenance mode.

    Only tasks with even_in_maintenance and pools with force go on.
    """
    control.set_maintenance(installation, down=True)
    click.echo("In maintenance, until `tickd up`.")


@click.command()
@with_installation
def up(installation: Installation) -> None:
    """Leave maintenance mode."""
    control.set_maintenance(installation, down=False)
    click.echo("Out of maintenance.")


def _subject(task: str | None, queue: str | None) -> str:
    if task and queue:
        raise click.UsageError("name a task or a queue, not both")
    if task == "":  # An unset shell variable must not pause everything.
        raise click.UsageError("the task's name is empty")
    return f"the task {task}" if task else f"the queue {queue}" if queue else "tasks and workers"
