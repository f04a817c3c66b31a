"""What one image of the supervisor hands to the next, across an exec.

A newer tickd must read every older version of it, so fields may only be added, with defaults.
"""

import os
from typing import NoReturn

import msgspec
from msgspec import Raw, Struct

from tickd.model.errors import ConfigError
from tickd.model.history import Entry
from tickd.processes.own import module_argv
from tickd.processes.spawn import memory_file, read_whole
from tickd.supervisor.notices.notice import Notice
from tickd.supervisor.output.collector import Descriptors
from tickd.supervisor.output.spool import Spool
from tickd.supervisor.pools.job_rescuer import WorkerExit
from tickd.supervisor.pools.worker import Worker
from tickd.supervisor.runtime.context import Launch
from tickd.supervisor.runtime.journal_writer import Unwritten
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.tasks.followers import Successes
from tickd.supervisor.tasks.run import Run

# 2: output goes through pipes, which an older tickd would never read.
HANDOFF_VERSION = 2


class Identity(Struct, frozen=True):
    """Who the supervisor is, for as long as its process lives. -1 is no descriptor."""

    id: str
    resident_fd: int
    socket_path: str = msgspec.field(name="door_path")
    socket_fd: int = msgspec.field(name="door_fd")


class Handoff(Struct):
    version: int
    launch: Launch
    identity: Identity
    config: Raw
    holds: PauseState
    seen_stamps: tuple[float, float]
    last_tick: float
    unstarted: set[str]
    runs: list[Run]
    spools: list[Spool]
    workers: list[Worker]
    deaths: list[WorkerExit]
    done: dict[str, int]
    notices: list[Notice]
    unwritten: Unwritten
    problems: dict[str, str]
    for_memory: bool
    unheard: dict[str, Successes] = {}
    unpublished: list[Entry] = []
    outputs: dict[str, Descriptors] = {}
    unlogged: bytes = b""

    def descriptors(self) -> list[int]:
        fds = [self.identity.resident_fd, self.identity.socket_fd, *(w.page for w in self.workers)]
        fds += [fd for descriptors in self.outputs.values() for fd in descriptors]
        return [fd for fd in fds if fd >= 0]


class _Version(Struct):
    version: int


def check_version(version: int) -> None:
    if version > HANDOFF_VERSION:
        raise ConfigError.at(
            "restart",
            f"the running supervisor hands over in format {version}, newer than the "
            f"{HANDOFF_VERSION} that the installed tickd knows; stop it and start it instead",
        )


def hand_over(handoff: Handoff) -> NoReturn:
    """Become the new image. Raises OSError, with nothing changed, if that fails."""
    fd = memory_file(msgspec.json.encode(handoff))
    try:
        _set_inheritable([fd, *handoff.descriptors()], True)
        python = handoff.launch.python
        os.execve(python, module_argv(python, "tickd.supervisor", str(fd)), os.environ)
    finally:
        _set_inheritable(handoff.descriptors(), False)
        os.close(fd)


def take_over(fd: int) -> Handoff:
    data = read_whole(fd)
    os.close(fd)
    check_version(msgspec.json.decode(data, type=_Version).version)
    handoff = msgspec.json.decode(data, type=Handoff)
    _set_inheritable(handoff.descriptors(), False)
    return handoff


def _set_inheritable(descriptors: list[int], inheritable: bool) -> None:
    for fd in descriptors:
        os.set_inheritable(fd, inheritable)
