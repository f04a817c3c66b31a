"""reload and restart."""

import sys
from functools import partial

import click

from tickd.cli.common import Parsed, with_installation
from tickd.cli.output import print_error, warn
from tickd.model.errors import Exit, TickdError
from tickd.model.text import plural, printable
from tickd.model.units import parse_duration
from tickd.operations import deploy
from tickd.operations.installation import Installation
from tickd.operations.status import local_status, read_status

_timeout_option = click.option(
    "--timeout",
    type=Parsed("duration", parse_duration),
    default="2m",
    help="How long to wait for the outcome; 0 is for ever. Default: 2m.",
)


@click.command()
@with_installation
@_timeout_option
def reload(installation: Installation, timeout: float) -> None:
    """Have this host's supervisors read the configuration again.

    It is what SIGHUP does, but it waits for the outcome, and exits with 1 if the configuration,
    an included crontab or the app is broken.
    """
    asked = deploy.reload(installation)
    outcomes = [
        deploy.DeployResult(beat, error or (beat.deploy.crontab_error if beat.deploy else ""))
        for beat, error in deploy.wait_for(asked, partial(local_status, installation), timeout)
    ]
    _report(outcomes, "reloaded")


@click.command()
@with_installation
@click.option("--wait", is_flag=True, help="Exit with 1 unless each came up on the new code.")
@_timeout_option
def restart(installation: Installation, wait: bool, timeout: float) -> None:
    """Have every supervisor load the new code and configuration.

    Each checks them first, and keeps the old ones if they are broken: --wait or `tickd status`
    says so. Running tasks go on, and workers are replaced after their current job.
    """
    asked = deploy.restart(installation)
    if not asked:
        absent = (
            "the restart timestamp was written, but no supervisor is running to see it; "
            f"the state folder is {installation.location.state_dir}"
        )
        if wait:
            raise TickdError(absent)
        warn(absent)
    elif wait:
        _report(deploy.wait_for(asked, partial(read_status, installation), timeout), "restarted")
    else:
        click.echo(f"Asked {plural(len(asked), 'supervisor')} to restart.")


def _report(outcomes: list[deploy.DeployResult], done: str) -> None:
    for beat, error in outcomes:
        who = printable(f"{beat.host}, pid {beat.pid}")
        if error:
            print_error(f"tickd: {who}: {error}")
        else:
            click.echo(f"{who}: {done}, with tickd {printable(beat.version)}.")
    sys.exit(Exit.FAILURE if any(outcome.error for outcome in outcomes) else Exit.OK)
