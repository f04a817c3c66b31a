"""The host's processes: who they are, whose children, and how large."""

import os
import sys
from collections import defaultdict
from collections.abc import Container, Iterable
from functools import cache
from typing import NamedTuple

# A variable that descendants inherit, by which an orphan is traced to its run or worker.
_TAGS = ("TICKD_RUN_ID", "TICKD_WORKER_ID")

_LINUX = sys.platform == "linux"
_PAGE = os.sysconf("SC_PAGE_SIZE")


class ProcessId(NamedTuple):
    """A pid with its start time, which tells it from a later process with the same number."""

    pid: int
    started: int


class Process(NamedTuple):
    id: ProcessId
    parent: int
    session: int
    memory: int
    zombie: bool


class ProcessTable:
    """One scan of all processes, to be shared by every question of that moment.

    `started` holds the pids of the children that we started, as against orphans that came to us.
    """

    def __init__(self, started: Container[int] = ()) -> None:
        self._started = started
        self._by_pid: dict[int, Process] = {}
        self._by_parent: dict[int, list[Process]] = defaultdict(list)
        self._by_session: dict[int, list[Process]] = defaultdict(list)
        self._orphans: dict[str, list[Process]] | None = None
        self._tag_of = cache(_tag_of)
        for pid in _pids():
            if process := inspect(pid):
                self._by_pid[pid] = process
                self._by_parent[process.parent].append(process)
                self._by_session[process.session].append(process)

    def tree(
        self,
        leader: ProcessId,
        tag: str = "",
        known: Iterable[ProcessId] = (),
        adopted: bool = False,
    ) -> list[Process]:
        """The live processes of a session leader's work.

        That is its session, what was `known` to belong to it, the orphans that came to us with
        its `tag`, and the descendants of all those. An `adopted` one's orphans may be anywhere.
        """
        pending = [found for member in (leader, *known) if (found := self._find(member))]
        # The kernel hands out no pid that is still the id of a session.
        if leader.pid not in self._by_pid or self._find(leader):
            pending += self._by_session.get(leader.pid, ())
        if tag and adopted:
            younger = (p for p in self._by_pid.values() if p.id.started >= leader.started)
            pending += [process for process in younger if self._tag_of(process.id.pid) == tag]
        elif tag:
            pending += self._tagged_orphans().get(tag, ())
        members: dict[int, Process] = {}
        while pending:
            process = pending.pop()
            if process.id.pid not in members:
                members[process.id.pid] = process
                pending += self._by_parent.get(process.id.pid, ())
        return [process for process in members.values() if not process.zombie]

    def leader_tagged(self, tag: str) -> ProcessId | None:
        """The oldest session leader that was started with this tag in its environment."""
        leaders = [p.id for pid, p in self._by_pid.items() if p.session == pid and not p.zombie]
        tagged = [leader for leader in leaders if _tag_of(leader.pid) == tag]
        return min(tagged, key=lambda leader: (leader.started, leader.pid), default=None)

    def _find(self, wanted: ProcessId) -> Process | None:
        process = self._by_pid.get(wanted.pid)
        return process if process and process.id == wanted else None

    def _tagged_orphans(self) -> dict[str, list[Process]]:
        if self._orphans is None:
            self._orphans = defaultdict(list)
            for process in self._by_parent.get(os.getpid(), ()):
                if process.id.pid not in self._started:
                    self._orphans[_tag_of(process.id.pid)].append(process)
        return self._orphans


def inspect(pid: int) -> Process | None:
    # One read of /proc gives what takes psutil several, and a start time that no change of the
    # system clock can move.
    if not _LINUX:
        return _inspect_portably(pid)
    try:
        fd = os.open(f"/proc/{pid}/stat", os.O_RDONLY)
        try:
            fields = os.read(fd, 2048).rpartition(b") ")[2].split()
        finally:
            os.close(fd)
        started, memory = int(fields[19]), int(fields[21]) * _PAGE
    except (OSError, IndexError):
        return None
    # A process whose first thread has ended shows as a zombie while its others still work.
    zombie = fields[0] in b"ZX" and int(fields[17]) <= 1
    return Process(ProcessId(pid, started), int(fields[1]), int(fields[3]), memory, zombie)


def identify(pid: int) -> ProcessId:
    process = inspect(pid)
    return process.id if process else ProcessId(pid, 0)


def is_alive(wanted: ProcessId) -> bool:
    process = inspect(wanted.pid)
    return process is not None and process.id == wanted and not process.zombie


def own_memory() -> int:
    process = inspect(os.getpid())
    return process.memory if process else 0


def proportional_memory(processes: Iterable[Process]) -> int:
    """Memory with shared pages counted once. Slow, so it only confirms what RSS suggests."""
    import psutil

    total = 0
    for process in processes:
        try:
            info = psutil.Process(process.id.pid).memory_full_info()
            total += getattr(info, "pss", info.uss)
        except psutil.AccessDenied:
            total += process.memory
        except psutil.Error:
            continue
    return total


@cache
def boot_id() -> str:
    try:
        with open("/proc/sys/kernel/random/boot_id") as file:
            return file.read().strip()
    except OSError:
        import psutil

        return str(round(psutil.boot_time()))


def _pids() -> list[int]:
    if _LINUX:
        return [int(name) for name in os.listdir("/proc") if name.isdigit()]
    import psutil

    return psutil.pids()


def _tag_of(pid: int) -> str:
    import psutil

    try:
        environment = psutil.Process(pid).environ()
    except (psutil.Error, OSError):
        return ""
    return next((environment[name] for name in _TAGS if name in environment), "")


def _inspect_portably(pid: int) -> Process | None:
    import psutil

    try:
        process = psutil.Process(pid)
        with process.oneshot():
            zombie = process.status() == psutil.STATUS_ZOMBIE
            identity = ProcessId(pid, round(process.create_time() * 100))
            memory = 0 if zombie else process.memory_info().rss
            return Process(identity, process.ppid(), os.getsid(pid), memory, zombie)
    except (psutil.Error, OSError):
        return None
