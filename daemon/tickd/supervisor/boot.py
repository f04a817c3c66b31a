"""The ways into a supervisor: from the command line, or from the image before it."""

import gc
import os
import sys
import time
from typing import NoReturn

from tickd.config.text import shown
from tickd.disk.sqlite.database import close_databases
from tickd.ipc.reader import ReadRequest, decode_config, read_config
from tickd.model.config import Config, Pool, Source
from tickd.model.errors import ConfigError, TickdError
from tickd.model.mode import Role
from tickd.processes.own import following_python
from tickd.processes.reap import become_subreaper
from tickd.state.folder import StateFolder
from tickd.supervisor.control.identity import Identity, establish_identity
from tickd.supervisor.control.socket_server import SocketServer
from tickd.supervisor.deploy.handoff import take_over
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.wiring import Supervisor, assemble


def start(
    source: Source,
    role: Role,
    pool: Pool | None = None,
    task: str = "",
    config: Config | None = None,
    watches_app: bool = False,
) -> NoReturn:
    """Be a supervisor until it is time to exit. Raises `TickdError` if it cannot start."""
    _open_standard_descriptors()
    invocation = Invocation(source, role, following_python(), time.time(), pool, task, watches_app)
    config = config or read_config(ReadRequest(source, "files"))
    if pool and not config.settings.app:
        raise ConfigError.at(shown(source.path), 'workers need "app", the module with the jobs')
    identity = establish_identity(invocation, StateFolder(config.location.state_dir))
    try:
        supervisor = _prepare(invocation, identity, config)
        del config  # Otherwise this frame would keep it in memory after a reload.
        supervisor.startup.start_cold()
    except TickdError:
        SocketServer(identity.socket_path, identity.socket_fd).close()
        raise
    _run(supervisor)


def resume(handoff_fd: int) -> NoReturn:
    handoff = take_over(handoff_fd)
    supervisor = _prepare(handoff.launch, handoff.identity, decode_config(bytes(handoff.config)))
    supervisor.startup.take_over(handoff)
    del handoff
    _run(supervisor)


def _prepare(invocation: Invocation, identity: Identity, config: Config) -> Supervisor:
    become_subreaper()
    sys.setswitchinterval(0.001)  # How long a busy thread can keep the loop from a slot.
    return assemble(invocation, identity, config)


def _run(supervisor: Supervisor) -> NoReturn:
    gc.freeze()  # These objects are permanent, and scanning them would delay a tick.
    supervisor.loop.run()
    code = supervisor.shutdown.finish()
    close_databases()
    os._exit(code)  # A thread may be stuck on a silent server.


def _open_standard_descriptors() -> None:
    """Otherwise a database could get the number of a closed one, and receive the log."""
    while (fd := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(fd, True)
    os.close(fd)
