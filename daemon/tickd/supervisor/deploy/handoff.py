"""What one image of the supervisor hands to the next, across an exec.

A newer tickd must read every older version of it, so fields may only be added, with defaults.
"""

import os
from dataclasses import dataclass
from typing import NoReturn, Protocol

import msgspec
from msgspec import Raw, Struct

from tickd.ipc.reader import check_handoff_version
from tickd.processes.own import module_argv
from tickd.processes.spawn import memory_file, read_whole
from tickd.supervisor.control.flags import FlagsShare
from tickd.supervisor.control.history_publisher import HistoryShare
from tickd.supervisor.control.identity import Identity
from tickd.supervisor.deploy.app_watcher import AppWatcherShare
from tickd.supervisor.deploy.config_loader import ConfigLoaderShare
from tickd.supervisor.notices.outbox import OutboxShare
from tickd.supervisor.output.collector import OutputShare
from tickd.supervisor.pools.inlets import InletsShare
from tickd.supervisor.pools.job_rescuer import JobRescuerShare
from tickd.supervisor.pools.pools import PoolsShare
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.journal_writer import JournalShare
from tickd.supervisor.runtime.log_writer import LogShare
from tickd.supervisor.tasks.runs import RunsShare
from tickd.supervisor.tasks.scheduler import SchedulerShare


@dataclass(kw_only=True)
class Handoff(
    LogShare,
    JournalShare,
    OutputShare,
    OutboxShare,
    SchedulerShare,
    RunsShare,
    PoolsShare,
    InletsShare,
    JobRescuerShare,
    FlagsShare,
    HistoryShare,
    ConfigLoaderShare,
    AppWatcherShare,
):
    """Each part defines its own share. They are stored flat, so no two may use one name."""

    version: int
    launch: Invocation
    identity: Identity
    config: Raw
    for_memory: bool

    def descriptors(self) -> list[int]:
        fds = [self.identity.resident_fd, self.identity.socket_fd, *(w.page for w in self.workers)]
        fds += [process.page for process in self.inlets]
        fds += [fd for descriptors in self.outputs.values() for fd in descriptors]
        return [fd for fd in fds if fd >= 0]


class HasShare(Protocol):
    def save(self) -> object: ...

    def restore(self, share: Handoff) -> None: ...


class _Version(Struct):
    version: int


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
    check_handoff_version(msgspec.json.decode(data, type=_Version).version)
    handoff = msgspec.json.decode(data, type=Handoff)
    _set_inheritable(handoff.descriptors(), False)
    return handoff


def _set_inheritable(descriptors: list[int], inheritable: bool) -> None:
    for fd in descriptors:
        os.set_inheritable(fd, inheritable)
