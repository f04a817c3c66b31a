"""The command line: parse, call, print."""

import sys
from importlib import import_module
from typing import Any

import click

from tickd.cli.output import print_error, show_problem
from tickd.model.errors import ConfigError, Exit, TickdError
from tickd.model.version import VERSION

_SECTIONS = {
    "Run": ["serve.run", "serve.work", "serve.listen", "serve.test", "serve.web"],
    "Set up": ["setup.init", "setup.check", "setup.schema", "setup.completion"],
    "Look": ["inspect.list_", "inspect.next_", "inspect.status", "inspect.history", "inspect.logs"],
    "Control": [
        *("control.trigger", "control.kill", "control.pause", "control.resume"),
        *("control.down", "control.up", "deploy.reload", "deploy.restart"),
    ],
    "Jobs": ["jobs.dispatch", "jobs.queues", "job_lookup.jobs", "failed.failed"],
}
_PATHS = {path.split(".")[1].rstrip("_"): path for paths in _SECTIONS.values() for path in paths}


def _load(path: str) -> click.Command:
    """On demand, since a supervisor would keep every command's modules in memory."""
    module, name = path.split(".")
    command: click.Command = getattr(import_module(f"{__name__}.{module}"), name)
    return command


class _Tickd(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_PATHS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _PATHS:
            return _load(_PATHS[cmd_name])
        for path in _PATHS.values():  # click suggests a name from among the commands it has.
            self.add_command(_load(path))
        return None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ConfigError as error:
            for problem in error.problems:
                show_problem(problem)
            sys.exit(Exit.BAD_CONFIG)
        except TickdError as error:
            print_error(f"tickd: {error}")
            sys.exit(Exit.FAILURE)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args[:1] in (["-c"], ["--config"]):
            raise click.UsageError("-c goes after the command's name: tickd run -c FILE", ctx)
        return super().parse_args(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, paths in _SECTIONS.items():
            commands = map(_load, paths)
            with formatter.section(title):
                formatter.write_dl([(f"{c.name:10}", c.get_short_help_str(66)) for c in commands])


@click.group(cls=_Tickd, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, "--version", message="tickd %(version)s")
def cli() -> None:
    """Run an application's scheduled tasks and queued jobs from one resident process.

    To begin: `tickd init`, then `tickd run`.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    cli(prog_name="tickd")
