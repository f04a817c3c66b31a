"""The commands that stay: run, work, listen, test and web."""

import os
import signal
from collections.abc import Callable
from functools import partial
from typing import Any

import click
from msgspec.structs import replace

from tickd.cli.common import Command, Parsed, config_options, installation_of, task_argument
from tickd.config.locate import require_source, store_url
from tickd.config.pools import POOL_KEYS, fault_in_sizes
from tickd.model.config import Pool
from tickd.model.errors import TickdError
from tickd.operations.installation import task_named
from tickd.supervisor.runtime.inbox import hold_signals


def _listed(text: str) -> object:
    return [word.strip() for word in text.split(",") if word.strip()]


_FLAGS: dict[str, tuple[str, Callable[[str], object], str]] = {
    "queues": ("a,b", _listed, "Queues, in order of priority. Default: default."),
    "processes": ("n", str, "How many workers. Default: 1."),
    "max_processes": ("n", str, "Add workers while jobs wait, up to so many."),
    "shrink_after": ("duration", str, "Stop those that were not needed for so long. Default: 10s."),
    "extra_processes": ("n", str, "Allow so many more, for replacements and jobs that run alone."),
    "concurrency": ("n", str, "Jobs at once in each worker. Default: 1."),
    "tries": ("n", str, "Tries for each job; 0 is unlimited. Default: 1."),
    "backoff": ("1s,30s", _listed, "Pauses between tries; the last repeats."),
    "max_crashes": ("n", str, "Fail a job that so many workers died with. Default: 3."),
    "timeout": ("duration", str, "Time for each job. Default: 60s."),
    "kill_after": ("duration", str, "Kill a worker so long after its timeout. Default: 5s."),
    "restart_on": ("a.Error,b.Error", _listed, "Replace a worker after these exceptions."),
    "memory": ("size", str, "Replace a worker that is larger after a job."),
    "kill_memory": ("size", str, "Kill a worker that is larger during a job."),
    "max_jobs": ("n", str, "Replace a worker after so many jobs."),
    "max_time": ("duration", str, "Replace a worker after so long."),
    "rest": ("duration", str, "Pause between jobs."),
    "sleep": ("duration", str, "The fallback poll of an idle worker. Default: 3s."),
    "user": ("name", str, "Run the workers as this user."),
    "nice": ("n", str, "Lower the workers' priority by so much."),
    "env_file": ("a,b", _listed, "Files with variables for the workers."),
    "unknown_for": ("duration", str, "Fail a job that no worker knows for so long. Default: 10m."),
}


def _parse_flag(key: str, text: str) -> object:
    return POOL_KEYS[key](_FLAGS[key][1](text))


def _variable(text: str) -> object:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError("it takes NAME=VALUE")
    return POOL_KEYS["env"]({name: value})[0]


def _worker_options(command: Command) -> Command:
    options = [
        click.option(
            *(["--queue"] if key == "queues" else []),
            f"--{key.replace('_', '-')}",
            key,
            type=Parsed(shape, partial(_parse_flag, key)),
            metavar=shape if "," in shape else shape.upper(),
            help=meaning,
        )
        for key, (shape, _, meaning) in _FLAGS.items()
    ]
    options += [
        click.option("--store", metavar="URL", help="Work on this store, not the top-level one."),
        click.option(
            "--env",
            type=Parsed("name=value", _variable),
            multiple=True,
            help="A variable for the workers. May be repeated.",
        ),
        click.option("--force", is_flag=True, help="Work in maintenance mode too."),
        click.option("--once", is_flag=True, help="Run at most one job, then exit."),
        click.option("--stop-when-empty", is_flag=True, help="Exit when no job is ready."),
    ]
    for option in reversed(options):
        command = option(command)
    return config_options(command)


@click.command()
@config_options
@click.option("--once", is_flag=True, help="Run what is due in this minute, wait for it, and exit.")
@click.option(
    "--reload", is_flag=True, help="Restart when the app's files change. For development."
)
def run(file: str | None, system: bool, once: bool, reload: bool) -> None:
    """Run the schedule and the workers, until SIGTERM."""
    if once and reload:
        raise click.UsageError("--reload does not go with --once")
    hold_signals()
    from tickd.supervisor.boot import start

    start(require_source(file, system), "once" if once else "run", watches_app=reload)


@click.command()
@_worker_options
def work(file: str | None, system: bool, **flags: Any) -> None:
    """Run one pool of workers, and no schedule."""
    _supervise_pool("work", file, system, flags)


@click.command()
@_worker_options
def listen(file: str | None, system: bool, **flags: Any) -> None:
    """Like work, with a fresh interpreter for each job.

    Each job gets the code as it is on disk, which suits development.
    """
    _supervise_pool(
        "listen", file, system, flags | {"listen": True, "max_jobs": 1, "concurrency": 1}
    )


@click.command()
@config_options
@task_argument()
def test(file: str | None, system: bool, task: str) -> None:
    """Run a task now, in this terminal.

    It has its environment, limits, lock and hooks, and is recorded in history. Its schedule, its
    filters and a pause do not apply. Exits with 1 unless the run succeeds.
    """
    from tickd.supervisor.boot import start

    config = installation_of(file, system).read_config()
    task_named(config, task)
    hold_signals()
    # Ctrl-Z would not stop the run, and would leave its lock taken.
    signal.signal(signal.SIGTSTP, signal.SIG_IGN)
    start(config.source, "test", task=task, config=config)


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise ValueError(f'it takes HOST:PORT, such as 127.0.0.1:8787, not "{text}"')
    return host.strip("[]") or "127.0.0.1", int(port)


@click.command()
@config_options
@click.option(
    "--bind", type=Parsed("host:port", _address), default="127.0.0.1:8787", show_default=True
)
def web(file: str | None, system: bool, bind: tuple[str, int]) -> None:
    """Serve the dashboard, /metrics and /healthz.

    The token comes from $TICKD_WEB_TOKEN. Without it, one is made and kept in the state folder.
    """
    from importlib.util import find_spec

    if not all(map(find_spec, ("flask", "waitress", "prometheus_client"))):
        raise TickdError('the dashboard needs the "web" extra: pip install "PATH_TO_TICKD[web]"')
    from tickd.web.server import serve

    serve(require_source(file, system), bind, os.environ.get("TICKD_WEB_TOKEN", ""))


def _supervise_pool(name: str, file: str | None, system: bool, flags: dict[str, Any]) -> None:
    hold_signals()
    from tickd.supervisor.boot import start

    source = require_source(file, system)
    keys = {key: value for key, value in flags.items() if value is not None}
    if "store" in keys:
        try:
            keys["store"] = store_url(keys["store"], os.getcwd())
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint="--store") from None
    if "env_file" in keys:
        keys["env_file"] = tuple(os.path.abspath(os.path.expanduser(p)) for p in keys["env_file"])
    if keys["once"]:
        keys |= {"processes": 1, "concurrency": 1, "max_jobs": 1, "stop_when_empty": True}
        keys.pop("max_processes", None)
    pool = Pool(name, **keys)
    if fault := fault_in_sizes(pool):
        raise click.UsageError(fault)
    if pool.stop_when_empty:  # Each worker stops by itself, so the pool starts at its largest.
        pool = replace(pool, processes=pool.most_processes, max_processes=0)
    start(source, "work", pool)
