"""Starting a supervisor: from the command line, or from the image before it."""

import gc
import os
import sys
import time
from functools import partial
from typing import NoReturn

from tickd.config.importing import load_mutex
from tickd.config.text import shown
from tickd.disk.sqlite.database import close_databases
from tickd.ipc.environment import child_environment
from tickd.ipc.reader import ReaderProcess, ReadRequest, decode_config
from tickd.model.config import Config, Pool, Source
from tickd.model.control import Role
from tickd.model.errors import ConfigError, StoreError, StoreRefused, TickdError, cause_of
from tickd.model.ids import short_id
from tickd.processes.own import following_python
from tickd.processes.reap import become_subreaper
from tickd.state.folder import StateFolder
from tickd.state.journal import Journal
from tickd.supervisor.control.socket_server import SocketServer, has_once_call
from tickd.supervisor.deploy.handoff import Identity, take_over
from tickd.supervisor.loop import Supervisor
from tickd.supervisor.runtime.context import Context, Launch
from tickd.supervisor.runtime.log import Log, TerminalLog


def start(
    source: Source,
    role: Role,
    pool: Pool | None = None,
    task: str = "",
    config: Config | None = None,
) -> NoReturn:
    """Be a supervisor until it is time to exit. Raises `TickdError` if it cannot start."""
    _open_standard_descriptors()
    launch = Launch(source, role, following_python(), time.time(), pool, task)
    if config is None:
        reading = ReaderProcess(
            ReadRequest(source, "files"), sys.executable, child_environment(source)
        )
        config = decode_config(reading.wait())
    if pool and not config.settings.app:
        raise ConfigError.at(shown(source.path), 'workers need "app", the module with the jobs')
    identity = _establish(launch, config)
    supervisor = Supervisor(_context(launch, config), identity)
    del config  # It would outlive every reload.
    try:
        supervisor.begin()
    except TickdError:
        SocketServer(identity.socket_path, identity.socket_fd).close()
        raise
    _run(supervisor)


def resume(handoff_fd: int) -> NoReturn:
    handoff = take_over(handoff_fd)
    context = _context(handoff.launch, decode_config(bytes(handoff.config)))
    supervisor = Supervisor(context, handoff.identity)
    supervisor.take_over(handoff)
    del handoff
    _run(supervisor)


def _establish(launch: Launch, config: Config) -> Identity:
    state = StateFolder(config.location.state_dir)
    state.prepare()
    resident = state.become_resident() if launch.role == "run" else -1
    try:
        Journal(state.path).live()
    except StoreRefused:
        raise
    except StoreError:
        pass  # Tasks run without a journal too, and the recorder will say so.
    try:
        door = SocketServer.open(state.sockets, launch.role)
    except OSError as error:
        print(f"tickd: commands cannot reach this supervisor: {cause_of(error)}", file=sys.stderr)
        door = SocketServer("", -1)
    name = state.identity() if launch.role == "run" else f"{state.identity()}-{short_id()[:8]}"
    return Identity(name, resident, door.path, door.fd)


def _context(launch: Launch, config: Config) -> Context:
    become_subreaper()
    sys.setswitchinterval(0.001)  # How long a busy thread can keep the loop from a slot.
    settings = config.settings
    log = TerminalLog() if launch.role == "test" else Log(settings.log_format, settings.log_level)
    context = Context(launch, config, log, load_mutex(config))
    if launch.role == "run":  # Only the resident has a tick to keep.
        context.recorder.has_rival = partial(has_once_call, context.state.sockets)
    return context


def _run(supervisor: Supervisor) -> NoReturn:
    gc.freeze()  # What there is by now stays, and a full collection over it would delay a tick.
    code = supervisor.run()
    close_databases()
    os._exit(code)  # A thread may be stuck on a silent server.


def _open_standard_descriptors() -> None:
    """If one were closed, a database could get its number, and the log be written into that."""
    while (fd := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(fd, True)
    os.close(fd)
