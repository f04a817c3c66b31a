"""The commands that tests ask again and again, forked from a process that has done their imports.

Starting Python and a store's driver for each look took much of the suite's time.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time

_COMMANDS = ("status", "queues", "history", "jobs", "failed")
_READ_AT_START = ("PYTHON", "LD_", "LC_", "LANG")

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [
        *("tickd.cli", "tickd.stores.sqlite.store", "tickd.stores.redis.store"),
        *("tickd.stores.postgres.store", "tickd.stores.postgres.connection"),
    ]
)


def can_fork(words, env):
    changed = env.items() ^ os.environ.items()
    return words[0] in _COMMANDS and not any(name.startswith(_READ_AT_START) for name, _ in changed)


def run_forked(words, env, folder):
    with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as err:
        process = _context.Process(target=_main, args=(words, env, folder, out.name, err.name))
        process.start()
        process.join(120)
        process.kill()
        return subprocess.CompletedProcess(words, process.exitcode, out.read(), err.read())


def _main(words, env, folder, *outputs):
    from tickd.cli import main

    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    os.environ.clear()
    os.environ.update(env)
    time.tzset()
    os.chdir(folder)
    sys.argv = ["tickd", *words]
    main()
