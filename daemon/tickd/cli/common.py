"""The options and argument types that commands share."""

import functools
from collections.abc import Callable
from typing import Any

import click

from tickd.cli.output import warn
from tickd.config.ambiguous_values import ambiguity_in
from tickd.config.locate import find_source, require_source
from tickd.config.values import queue_name
from tickd.model.errors import TickdError
from tickd.model.text import valid
from tickd.model.units import parse_duration
from tickd.operations.installation import Installation

Command = Callable[..., None]

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")


def config_options(command: Command) -> Command:
    command = click.option(
        "--system", is_flag=True, help="FILE is a crontab with a user column, like /etc/crontab."
    )(command)
    return click.option(
        "-c",
        "--config",
        "file",
        metavar="FILE",
        type=click.Path(readable=False),
        help="A .toml file or a crontab. Default: $TICKD_CONFIG, or the nearest tickd.toml.",
    )(command)


def with_installation(command: Command) -> Command:
    """Takes `-c` and `--system`, and passes what they name as the first argument."""

    @functools.wraps(command)
    def wrapper(file: str | None, system: bool, **arguments: Any) -> None:
        command(installation_of(file, system), **arguments)

    return config_options(wrapper)


def installation_of(file: str | None, system: bool) -> Installation:
    return Installation(require_source(file, system))


class Parsed(click.ParamType):  # type: ignore[type-arg]  # Older clicks take no argument here.
    """A value that is checked by the same parser as its key in the configuration."""

    def __init__(self, name: str, parse: Callable[[Any], Any]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            parsed = self._parse(value)
            if param and (warning := ambiguity_in(param.name or "", value)):
                warn(f"{param.opts[0]}: {warning}")
        except ValueError as error:
            self.fail(str(error), param, ctx)
        return parsed


def _filter_text(text: str) -> str:
    """An unset shell variable must not widen what is deleted."""
    if not text.strip():
        raise ValueError("is empty; leave the option out to select all")
    return valid(text).strip()


NAME = Parsed("name", valid)
FILTER = Parsed("text", _filter_text)
QUEUE = Parsed("queue", queue_name)


def age(text: str) -> float:
    """Whoever types 7 for an age does not mean seconds."""
    if (seconds := parse_duration(text)) and not text.strip()[-1].isalpha():
        raise ValueError(f'needs a unit, as in "{text}d" or "{text}h"')
    return seconds


def task_argument(required: bool = True) -> Callable[[Command], Command]:
    return click.argument("task", required=required, type=NAME, shell_complete=complete_task)


def complete_task(ctx: click.Context, _: click.Parameter, typed: str) -> list[str]:
    file, system = ctx.params.get("file"), bool(ctx.params.get("system"))
    try:
        tasks = installation_of(file, system).read_config().tasks if find_source(file) else ()
    except TickdError:
        return []
    return [task.name for task in tasks if task.name.startswith(typed)]
