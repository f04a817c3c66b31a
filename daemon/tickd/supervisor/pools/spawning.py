"""Starting a worker or an inlet: a module of ours, with a spec, a status page and a pipe."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack

import msgspec

from tickd.model.config import Release
from tickd.model.errors import cause_of
from tickd.processes.own import module_argv
from tickd.processes.spawn import SpawnError, memory_file, spawn
from tickd.processes.users import Account
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.output.spool import Spool

_LEAST_GAP, _LONGEST_GAP = 0.25, 10.0


def respawn_gap(failures: int) -> float:
    """How long to wait before the next start."""
    return min(_LEAST_GAP * 2.0 ** min(failures, 10), _LONGEST_GAP)


def spawn_with_page(
    module: str,
    name: str,
    *,
    release: Release,
    page_size: int,
    spec_for: Callable[[int], object],
    output: OutputCollector,
    spool: Spool,
    environment: Mapping[str, str],
    account: Account | None = None,
    nice: int = 0,
) -> tuple[int, int]:
    """Returns the pid and the page's descriptor, which `spec_for` gets. Raises `SpawnError`."""
    output.prepare(spool)
    with ExitStack() as on_failure, ExitStack() as descriptors:
        try:
            on_failure.callback(output.close, spool, None)
            on_failure.callback(os.close, page := memory_file(bytes(page_size)))
            spec = msgspec.json.encode(spec_for(page))
            descriptors.callback(os.close, stdin := memory_file(spec))
            descriptors.callback(os.close, pipe := output.open(spool, account and account.uid))
        except OSError as error:
            raise SpawnError(f"cannot start: {cause_of(error)}") from None
        pid = spawn(
            module_argv(release.python, module, name),
            env={**environment, "PYTHONUNBUFFERED": "1"},
            cwd=release.folder,
            output=pipe,
            stdin=stdin,
            account=account,
            nice=nice,
            pass_fds=[page],
        )
        on_failure.pop_all()
    output.label(spool, pid=pid)
    return pid, page
