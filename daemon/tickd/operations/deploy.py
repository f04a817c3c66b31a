"""Having supervisors load a new configuration or new code, and learning how that went."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from tickd.model.control import RESTART, Heartbeat, Request
from tickd.model.errors import TickdError
from tickd.model.ids import short_id
from tickd.model.units import format_duration
from tickd.operations.control import send
from tickd.operations.installation import Installation
from tickd.operations.status import InstallationStatus, KnownSupervisor, local_status, read_status

_REJECTIONS = ("the restart was rejected", "the restart failed")


class PendingDeploy(NamedTuple):
    """`stamp` is the restart timestamp that it must have seen. It is 0 if it was asked directly."""

    before: Heartbeat
    stamp: float


class DeployResult(NamedTuple):
    heartbeat: Heartbeat
    error: str = ""


def restart(installation: Installation) -> list[PendingDeploy]:
    """Write the timestamp, and return the supervisors that are there to see it."""
    status = read_status(installation)
    listening = _lasting(status)
    if not any(found.socket for found in listening) and not status.stuck:
        refuse_moved_state(installation)
    installation.store.control.set_flags(raise_=[RESTART])
    stamp = installation.flags().restart
    for found in status.on_other_store:  # The deploy may be the one that changes the store.
        send(installation, found, Request(short_id(), "restart"))
    return [
        PendingDeploy(found.heartbeat, 0 if found in status.on_other_store else stamp)
        for found in listening
    ]


def reload(installation: Installation) -> list[PendingDeploy]:
    """Ask this state folder's supervisors; as a unit's ExecReload, only that unit's."""
    status = local_status(installation)
    found = _lasting(status)
    found = [f for f in found if str(f.heartbeat.pid) == os.environ.get("MAINPID")] or found
    if not found and not status.stuck:
        refuse_moved_state(installation)
    if not found:
        folder = installation.location.state_dir
        raise TickdError(next(iter(status.stuck), f"no supervisor is running in {folder}"))
    for supervisor in found:
        if not (beat := supervisor.heartbeat).deploy:
            raise TickdError(
                f"the supervisor with pid {beat.pid} runs tickd {beat.version}, which cannot "
                "report a reload; use `tickd restart --wait`, or SIGHUP"
            )
        send(installation, supervisor, Request(short_id(), "reload"))
    return [PendingDeploy(supervisor.heartbeat, 0) for supervisor in found]


def wait_for(
    asked: list[PendingDeploy], look: Callable[[], InstallationStatus], timeout: float
) -> list[DeployResult]:
    """What became of each. A timeout of 0 is none."""
    deadline, pause = time.monotonic() + (timeout or float("inf")), 0.02
    outcomes: dict[str, DeployResult] = {}
    while True:
        status = look()
        beats = {found.heartbeat.id: found.heartbeat for found in status.alive}
        late = time.monotonic() > deadline
        for one in (one for one in asked if one.before.id not in outcomes):
            if beat := beats.get(one.before.id):
                error = _error_of(one, beat)
            else:  # It cannot answer during its exec, and the store may be away for a moment.
                error = None if status.stuck or status.store_error else "it has stopped"
            if error is None and late:
                error = _rejection_in(beat) or f"no outcome within {format_duration(timeout)}"
            if error is not None:
                outcomes[one.before.id] = DeployResult(beat or one.before, error)
        if len(outcomes) == len(asked):
            return [outcomes[one.before.id] for one in asked]
        time.sleep(pause := min(pause * 1.3, 0.25))


def refuse_moved_state(installation: Installation) -> None:
    """Raise if a supervisor runs this very file, but with another state folder than it names."""
    import psutil

    wanted = installation.location.state_dir
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            title, _, file = " ".join(process.cmdline()).strip().partition("] ")
            if not title.startswith("tickd: supervisor ["):
                continue
            if not os.path.samefile(f"/proc/{process.pid}/root{file}", installation.source.path):
                continue
            for folder, name in (os.path.split(opened.path) for opened in process.open_files()):
                if name == "supervisor.pid" and folder != os.path.realpath(wanted):
                    raise TickdError(
                        f"the supervisor with pid {process.pid} runs this configuration with the "
                        f"state folder {folder}, but state_dir or $TICKD_STATE_DIR now names "
                        f"{wanted}; put that back, or stop the supervisor, move the folder, and "
                        "start it again"
                    )


def _lasting(status: InstallationStatus) -> list[KnownSupervisor]:
    return [found for found in status.alive if found.heartbeat.mode.long_lived]


def _error_of(asked: PendingDeploy, beat: Heartbeat) -> str | None:
    """Empty for success, and None if it is too soon to say."""
    if beat.state == "stopping":
        return "it is stopping"
    if not beat.deploy:  # 0.1.0 shows only a rejection, which may be that of an earlier restart.
        rejection = _rejection_in(beat)
        return rejection if rejection and rejection != _rejection_in(asked.before) else None
    if beat.deploy.under_way or beat.deploy.stamp < asked.stamp:
        return None
    return beat.deploy.error


def _rejection_in(beat: Heartbeat | None) -> str:
    problems = beat.problems if beat else ()
    return next((problem for problem in problems if problem.startswith(_REJECTIONS)), "")
