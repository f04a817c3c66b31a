"""init, check, schema and completion."""

import os
import sys

import click

from tickd.cli.common import NAME, json_option, with_installation
from tickd.cli.output import print_json, show_problem
from tickd.config.locate import release_link
from tickd.config.text import shown
from tickd.model.errors import Exit, TickdError, cause_of, errors_in
from tickd.model.text import plural
from tickd.operations.check import find_problems
from tickd.operations.installation import Installation
from tickd.processes.own import absolute
from tickd.stores.urls import schema_script

_STARTER = """\
# `tickd check` validates this file, `tickd list` shows what it means, `tickd run` runs it.
# Relative paths start at this file's folder.

# timezone = "Europe/Berlin"    # default: this host's
# app = "myapp.tasks"           # a Python module with a schedule and jobs
# django = "mysite.settings"    # or Django, with each installed app's `tasks` module
# store = "${{DATABASE_URL}}"     # default: SQLite, on this host
{state_dir}
[defaults]                      # for scheduled tasks; jobs take theirs from [workers.NAME]
timeout = "1h"

[tasks.hello]
command = "echo hello from $TICKD_TASK"
every = "10s"
at_start = true

# [tasks.backup]
# command = "pg_dump -Fc app > app.dump"
# cron = "30 2 * * *"
# overlap = "skip"

# [workers.default]             # needs app or django
# processes = 2
# timeout = "60s"               # for each job, unless it has its own
# tries = 1
"""


@click.command()
@click.option("-c", "--config", "file", metavar="FILE", default="tickd.toml", show_default=True)
def init(file: str) -> None:
    """Write a starter configuration."""

    if not file.endswith(".toml"):
        raise click.BadParameter(
            "must end in .toml, or it would be read as a crontab", param_hint="-c"
        )
    linked = bool(release_link(os.path.dirname(absolute(file))))
    state_dir = 'state_dir = ".tickd"            # in production: outside the release\n' * linked
    try:
        with open(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644), "w") as starter:
            starter.write(_STARTER.format(state_dir=state_dir))
    except FileExistsError:
        raise TickdError(f"{file} exists already, and was left as it is") from None
    except OSError as error:
        raise TickdError(f"cannot write {file}: {cause_of(error)}") from None
    click.echo(f"Wrote {file}. Start it with: tickd run" + f" -c {file}" * (file != "tickd.toml"))


@click.command()
@with_installation
@json_option
def check(installation: Installation, as_json: bool) -> None:
    """Validate everything, and report all problems at once.

    Exits with 78 if there is an error. Warnings do not change the exit code.
    """

    config, problems = find_problems(installation)
    errors = list(map(str, errors_in(problems)))
    if as_json:
        warnings = [str(problem) for problem in problems if problem.warning]
        tasks = len(config.tasks) if config else None
        print_json({"ok": not errors, "tasks": tasks, "errors": errors, "warnings": warnings})
    else:
        for problem in problems:
            show_problem(problem)
        if config and not errors:
            counts = [plural(len(config.tasks), "task")]
            counts += [plural(len(config.pools), "worker pool")] * bool(config.pools)
            counts += [plural(len(config.inlets), "SQS queue")] * bool(config.inlets)
            click.echo(f"{shown(config.source.path)} is valid: {', '.join(counts)}")
    sys.exit(Exit.BAD_CONFIG if errors else Exit.OK)


@click.command()
@with_installation
@click.option(
    "--grant", "roles", metavar="ROLE", multiple=True, type=NAME, help="Let this role use it."
)
def schema(installation: Installation, roles: tuple[str, ...]) -> None:
    """Print the SQL that makes or migrates a PostgreSQL store.

    tickd runs it by itself if its role may. It connects to nothing, and is safe to run again.
    """

    click.echo(schema_script(installation.location, roles), nl=False)


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(ctx: click.Context, shell: str) -> None:
    """Print the script that completes commands and task names.

    \b
    bash, zsh:  eval "$(tickd completion bash)"
    fish:       tickd completion fish | source
    """
    from click.shell_completion import shell_complete

    shell_complete(ctx.find_root().command, {}, "tickd", "_TICKD_COMPLETE", f"{shell}_source")
