"""Which supervisors there are, and what they are doing."""

from contextlib import suppress
from typing import NamedTuple

import msgspec
from msgspec import Struct

from tickd.ipc.control_socket import NoAnswer, ask_supervisor, sockets_in
from tickd.model.control import SILENT_AFTER, UNAVAILABLE, Flags, Heartbeat, Request
from tickd.model.errors import StoreError, StoreRefused
from tickd.model.task import Task
from tickd.model.units import format_duration
from tickd.operations.installation import Installation
from tickd.stores.contract import try_write
from tickd.stores.urls import SQLITE, store_title

NO_SUPERVISOR = "No supervisor is running, so nothing will start."


class KnownSupervisor(NamedTuple):
    """One in this state folder has a `socket`; any other is known by its heartbeat."""

    heartbeat: Heartbeat
    age: float = 0.0
    socket: str = ""


class InstallationStatus(Struct):
    supervisors: list[KnownSupervisor] = []
    silent: list[KnownSupervisor] = []
    flags: Flags = Flags()
    problems: list[str] = []
    store_error: str = ""
    """Why the store cannot be read, or takes no writes. What other hosts do is then unknown."""
    readable: bool = True
    on_other_store: list[KnownSupervisor] = []
    """This folder's supervisors that listen to another store than the configuration names."""
    stuck: list[str] = []
    """What is known of this folder's supervisors that do not answer."""

    @property
    def read_error(self) -> str:
        return "" if self.readable else self.store_error

    @property
    def stores_work(self) -> bool:
        """All of them, as far as we and this folder's supervisors have seen."""
        own = (found.heartbeat for found in self.supervisors if found.socket)
        seen = any(problem.startswith(UNAVAILABLE) for beat in own for problem in beat.problems)
        return not (self.store_error or seen)

    @property
    def has_no_supervisor(self) -> bool:
        return not (self.alive or self.stuck or self.store_error)

    @property
    def paused(self) -> bool:
        return self.flags.paused or any(found.heartbeat.state == "paused" for found in self.alive)

    @property
    def alive(self) -> list[KnownSupervisor]:
        """Without `tickd test`, which supervises nothing but its own run."""
        return [found for found in self.supervisors if not found.heartbeat.mode.interactive]

    def holds_back(self, task: Task) -> bool:
        """Whether a pause or maintenance will have its coming slots skipped."""
        is_down = self.flags.down and not task.even_in_maintenance
        states = {found.heartbeat.state for found in self.alive}
        is_paused = self.flags.paused or states == {"paused"}
        return is_paused or is_down or task.name in self.flags.paused_tasks


def local_status(installation: Installation) -> InstallationStatus:
    """The supervisors of this state folder, asked directly."""
    result = InstallationStatus()
    for socket in sockets_in(installation.state.sockets):
        try:
            if (reply := ask_supervisor(socket, Request("", "status"))) and reply.status:
                result.supervisors.append(KnownSupervisor(reply.status, socket=socket))
        except NoAnswer as error:
            result.stuck.append(str(error))
    store = store_title(installation.location)
    result.on_other_store = [found for found in result.alive if found.heartbeat.store != store]
    result.problems = result.stuck + [
        f"the supervisor with pid {heartbeat.pid} uses the store {heartbeat.store}, not {store}; "
        "run `tickd restart` if the file has changed, or else mind $TICKD_STORE and $TICKD_ENV"
        for heartbeat, _, _ in result.on_other_store
        if heartbeat.mode.resident
    ]
    return result


def pause_notes(status: InstallationStatus) -> list[str]:
    """What keeps all work from starting, in sentences."""
    cause = "`tickd pause`" if status.flags.paused else "SIGUSR2"
    paused = [f"Paused by {cause}, until `tickd resume`."] * status.paused
    return paused + ["In maintenance, until `tickd up`."] * status.flags.down


def write_error(installation: Installation) -> str:
    """Why the store's server takes no writes, if so. What it says of other hosts is then stale."""
    if not installation.location.store.startswith(SQLITE):
        try:
            try_write(installation.store)
        except StoreRefused:
            pass  # Our own login may be one that only reads.
        except StoreError as error:
            return str(error)
    return ""


def read_status(installation: Installation) -> InstallationStatus:
    """A fault of the store is one more problem: this host's supervisors answer without it."""
    result = local_status(installation)
    try:
        result.flags = installation.flags()
        if installation.location.shared:
            result.store_error = write_error(installation)
            _add_other_hosts(installation, result)
    except StoreError as error:
        result.store_error, result.readable = str(error), False
        result.flags = _last_known_flags(installation)
    if result.store_error:
        result.problems.append(f"{UNAVAILABLE}: {result.store_error}")
    for heartbeat, _, _ in result.supervisors:
        where = f"{heartbeat.host}: " if installation.location.shared else ""
        result.problems += [f"{where}{p}" for p in heartbeat.problems if p not in result.problems]
    result.problems = list(dict.fromkeys(result.problems))
    return result


def _last_known_flags(installation: Installation) -> Flags:
    """Those that this host's supervisor goes by during an outage."""
    with suppress(StoreError):
        if stored := installation.journal.note("flags"):
            return msgspec.json.decode(stored, type=Flags)
    return Flags()


def _add_other_hosts(installation: Installation, result: InstallationStatus) -> None:
    answered = {found.heartbeat.id for found in result.supervisors}
    this_folder = installation.state.identity()
    for heartbeat, age in installation.store.control.heartbeats():
        if heartbeat.id in answered:
            continue
        # One of this folder's that has no socket is dead, however fresh its heartbeat.
        local = heartbeat.id == this_folder or heartbeat.id.startswith(f"{this_folder}-")
        if age < SILENT_AFTER and not local:
            result.supervisors.append(KnownSupervisor(heartbeat, age))
        elif result.store_error and not local:
            continue  # It may be alive, with no way to say so.
        elif heartbeat.mode.resident or (heartbeat.mode.long_lived and age < 3600):
            result.silent.append(KnownSupervisor(heartbeat, age))
            result.problems.append(
                f"{heartbeat.host}: the supervisor with pid {heartbeat.pid} has been silent "
                f"for {format_duration(age)}"
            )
