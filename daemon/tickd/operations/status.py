"""Which supervisors there are, and what they are doing."""

from typing import NamedTuple

from msgspec import Struct

from tickd.model.control import SILENT_AFTER, Flags, Heartbeat, Request
from tickd.model.errors import StoreError
from tickd.model.units import format_duration
from tickd.operations.installation import Installation
from tickd.supervisor.door import Unanswered, doors_in, knock


class Found(NamedTuple):
    """A supervisor. One in this state folder has a `door`; any other is known by its heartbeat."""

    heartbeat: Heartbeat
    age: float = 0.0
    door: str = ""


class Status(Struct):
    supervisors: list[Found] = []
    silent: list[Found] = []
    flags: Flags = Flags()
    problems: list[str] = []
    store_error: str = ""

    @property
    def alive(self) -> list[Found]:
        """Without `tickd test`, which supervises nothing but its own run."""
        return [found for found in self.supervisors if found.heartbeat.role != "test"]


def local_status(installation: Installation) -> Status:
    """The supervisors of this state folder, asked directly."""
    result = Status()
    for door in doors_in(installation.state.sockets):
        try:
            if (reply := knock(door, Request("", "status"))) and reply.status:
                result.supervisors.append(Found(reply.status, door=door))
        except Unanswered as error:
            result.problems.append(str(error))
    return result


def read_status(installation: Installation) -> Status:
    """A fault of the store is one more problem: this host's supervisors answer without it."""
    result = local_status(installation)
    try:
        result.flags = Flags.of(installation.store.control.flags())
        if installation.location.shared:
            _add_other_hosts(installation, result)
    except StoreError as error:
        result.store_error = str(error)
        result.problems.append(f"the store is unavailable: {error}")
    for heartbeat, _, _ in result.supervisors:
        where = f"{heartbeat.host}: " if installation.location.shared else ""
        result.problems += [f"{where}{problem}" for problem in heartbeat.problems]
    result.problems = list(dict.fromkeys(result.problems))
    return result


def _add_other_hosts(installation: Installation, result: Status) -> None:
    answered = {found.heartbeat.id for found in result.supervisors}
    this_folder = installation.state.identity()
    for heartbeat, age in installation.store.control.heartbeats():
        if heartbeat.id in answered:
            continue
        # One of this folder's that has no door is dead, however fresh its heartbeat.
        local = heartbeat.id == this_folder or heartbeat.id.startswith(f"{this_folder}-")
        if age < SILENT_AFTER and not local:
            result.supervisors.append(Found(heartbeat, age))
        elif heartbeat.role == "run" or (heartbeat.role == "work" and age < 3600):
            result.silent.append(Found(heartbeat, age))
            result.problems.append(
                f"{heartbeat.host}: the supervisor with pid {heartbeat.pid} has been silent "
                f"for {format_duration(age)}"
            )
