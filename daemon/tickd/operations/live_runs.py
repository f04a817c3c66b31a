"""A task's runs that go on or wait, on any host, and ending them one by one."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tickd.model.control import Request, RunningTask
from tickd.model.errors import TickdError
from tickd.model.ids import short_id
from tickd.model.text import printable
from tickd.operations.control import send
from tickd.operations.installation import Installation
from tickd.operations.status import InstallationStatus, KnownSupervisor

_ENDS_ONLY_ALL_RUNS = ("0.1.", "0.2.")


class LiveRun(NamedTuple):
    run: RunningTask
    supervisor: KnownSupervisor

    @property
    def is_waiting(self) -> bool:
        return self.run.phase == "waiting"


def of_task(status: InstallationStatus, task: str) -> list[LiveRun]:
    """Oldest first."""
    live = (LiveRun(run, found) for found in status.supervisors for run in found.heartbeat.running)
    return sorted((each for each in live if each.run.task == task), key=lambda each: each.run.due)


def named(live: Sequence[LiveRun], run_id: str) -> LiveRun:
    """The start of an id is enough."""
    found = [each for each in live if each.run.id.startswith(run_id)]
    if len(found) > 1:
        raise TickdError(f'several runs start with "{printable(run_id)}"; give more')
    if not found:
        raise TickdError(f'that task has no run "{printable(run_id)}" now; see `tickd status`')
    return found[0]


def kill(installation: Installation, runs: Iterable[LiveRun]) -> int:
    """Returns how many were found. Waiting ones go first, or the others' end would start them."""
    ordered = sorted({each.run.id: each for each in runs}.values(), key=lambda r: not r.is_waiting)
    for beat in (each.supervisor.heartbeat for each in ordered):
        if beat.version.startswith(_ENDS_ONLY_ALL_RUNS):
            raise TickdError(
                f"the supervisor on {beat.host} has tickd {beat.version}, which cannot end a "
                "single run; upgrade it, or end all of the task's runs with `tickd kill`"
            )
    count = 0
    for run, supervisor in ordered:
        ended = send(installation, supervisor, Request(short_id(), "kill_run", run.id))
        count += ended if supervisor.socket else 1  # Another host does not answer.
    return count
