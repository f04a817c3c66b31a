"""The options that choose jobs, which `jobs` and `failed` share."""

import functools
from typing import Any

import click

from tickd.cli.common import FILTER, QUEUE, Command, Parsed
from tickd.cli.output import warn
from tickd.operations.conditions import Condition, checked_condition
from tickd.operations.installation import Installation
from tickd.operations.selection import Selection

dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Only say how many jobs it would take."
)


def with_selection(command: Command) -> Command:
    """Takes the filters, and passes them as `selection`."""

    @click.option("--queue", type=QUEUE, help="Only this queue's.")
    @click.option("--job", type=FILTER, metavar="NAME", help="Only those of this name.")
    @click.option(
        "--where",
        type=Parsed("name=value", checked_condition),
        multiple=True,
        help="Only those with exactly this argument, as in order.customer=42. May be repeated.",
    )
    @click.option(
        "--search",
        type=FILTER,
        metavar="WORDS",
        help="Only those with all these in their name, arguments or error.",
    )
    @functools.wraps(command)
    def wrapper(
        installation: Installation,
        queue: str | None,
        job: str | None,
        where: tuple[Condition, ...],
        search: str | None,
        **rest: Any,
    ) -> None:
        selection = Selection(queue or "", job or "", search=search or "", where=where)
        selection = selection.with_parameters(installation.store, installation.read_config)
        command(installation, selection=selection, **rest)

    return wrapper


def warn_of(selection: Selection, has_found: bool) -> None:
    for warning in (*selection.warnings(), *(() if has_found else selection.unknown_names())):
        warn(warning)
