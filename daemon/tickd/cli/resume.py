"""jobs resume."""

import click

from tickd.cli.common import NAME, json_option, with_installation
from tickd.cli.output import print_json, warn
from tickd.operations import resuming
from tickd.operations.installation import Installation


@click.command()
@with_installation
@click.argument("flow_id", metavar="FLOW", type=NAME)
@json_option
def resume(installation: Installation, flow_id: str, as_json: bool) -> None:
    """Finish a chain or batch after a fix.

    Its failed jobs are retried, and those that the failure cancelled are queued again.
    """
    resumed = resuming.resume(installation, flow_id)
    if as_json:
        print_json({"id": resumed.flow.id, "retried": resumed.retried, "revived": resumed.revived})
    else:
        click.echo(resumed.summary)
    if resumed.warning:
        warn(resumed.warning)
