"""Tests' frequent commands and dispatches, forked from a process that has done their imports.

Starting Python and a store's driver for each took much of the suite's time.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time

# Each of these also runs as a real process, in tests that pass options or follow the manual.
_COMMANDS = (
    *("status", "queues", "history", "jobs", "failed", "logs"),
    *("trigger", "kill", "pause", "resume", "down", "up", "reload", "restart"),
)
# An app that names one of these needs an interpreter that has imported nothing yet.
_NEEDS_A_FRESH_START = (
    "gevent",
    "eventlet",
    "django",
    "sentry",
    "opentelemetry",
    "atexit",
    "fork",
    "sys.modules",
)
_READ_AT_START = ("PYTHON", "LD_", "LC_", "LANG", "OTEL_", "TICKD_TESTING")

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [
        *("tickd.cli.inspect", "tickd.cli.control", "tickd.cli.deploy"),
        *("tickd.cli.jobs", "tickd.cli.job_lookup", "tickd.cli.failed"),
        *("tickd.stores.sqlite.store", "tickd.stores.redis.store"),
        *("tickd.stores.postgres.store", "tickd.stores.postgres.connection"),
    ]
)


def can_fork(words, env):
    return words[0] in _COMMANDS and _starts_alike(env)


def can_fork_app(source, env):
    return _starts_alike(env) and not any(word in source for word in _NEEDS_A_FRESH_START)


def _starts_alike(env):
    changed = env.items() ^ os.environ.items()
    return not any(name.startswith(_READ_AT_START) for name, _ in changed)


def run_forked(words, env, folder):
    """The words are those of a tickd command, or else `-c` and Python code."""
    with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as err:
        process = _context.Process(target=_main, args=(words, env, folder, out.name, err.name))
        process.start()
        process.join(120)
        process.kill()
        return subprocess.CompletedProcess(words, process.exitcode, out.read(), err.read())


def _main(words, env, folder, *outputs):
    from tickd.cli import main
    from tickd.disk.sqlite.database import close_databases

    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    os.environ.clear()
    os.environ.update(env)
    time.tzset()
    os.chdir(folder)
    sys.argv = ["tickd", *words]
    try:
        if words[0] == "-c":
            sys.path.insert(0, "")
            exec(words[1], {"__name__": "__main__"})
        else:
            main()
    finally:
        close_databases()  # multiprocessing calls no exit handlers.
