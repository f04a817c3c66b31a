"""Telling supervisors what to do."""

import time
from contextlib import suppress

from tickd.ipc.control_socket import ask_supervisor
from tickd.model.control import DOWN, PAUSED, PAUSED_QUEUE, PAUSED_TASK, RESUMED, Request
from tickd.model.errors import StoreError, TickdError
from tickd.model.ids import short_id
from tickd.model.run import Record
from tickd.operations.history import HistoryReader, explained
from tickd.operations.installation import Installation
from tickd.operations.status import InstallationStatus, KnownSupervisor, local_status, read_status

_PICKUP = 15.0


def pause(installation: Installation, task: str = "", queue: str = "") -> None:
    if task:
        installation.expect_task(task)
    _set_flags(installation, [_pause_flag(task, queue)], [])


def resume(installation: Installation, task: str = "", queue: str = "") -> bool:
    """Whether it was paused. With neither a task nor a queue, it undoes SIGUSR2 as well."""
    flag = _pause_flag(task, queue)
    was_paused = flag in installation.store.control.flags()
    if task and not was_paused:
        installation.expect_task(task)
    _set_flags(installation, [] if task or queue else [RESUMED], [flag])
    return was_paused


def set_maintenance(installation: Installation, down: bool) -> None:
    _set_flags(installation, [DOWN] * down, [DOWN] * (not down))


def trigger(installation: Installation, task: str) -> str:
    """Have one supervisor start the task, this host's if it has one. Returns the run's id."""
    request = Request(short_id(), "trigger", task)
    # This host is asked first and alone, so that a silent store does not delay it.
    found = _residents((local := local_status(installation)).supervisors)
    found = found or _residents(read_status(installation).supervisors)
    if not found:
        installation.expect_task(task)
        absent = "no supervisor is running; start `tickd run`, or use `tickd test` instead"
        raise TickdError(next(iter(local.stuck), absent))
    if not found[0].socket:
        installation.expect_task(task)
    send(installation, found[0], request)
    return request.id


def refusal_of(installation: Installation, run_id: str) -> str:
    """Why, if this host's supervisor has turned the run down at once, as for its lock."""
    local_status(installation)  # It answers this only after it has decided.
    with suppress(StoreError):
        if (record := installation.journal.history.find(run_id)) and record.status == "skipped":
            return f"the run was skipped ({explained(record)})"
    return ""


def wait_for(installation: Installation, run_id: str) -> Record:
    """The run's record once it has ended. It may have to wait for its turn first."""
    history, pause, seen = HistoryReader(installation), 0.02, time.monotonic()
    while not (record := history.find(run_id)) or record.status == "running":
        time.sleep(pause := min(pause * 1.3, 0.5))
        history.store_error = ""
        if time.monotonic() - seen > _PICKUP:
            live = (
                run.id for f in read_status(installation).supervisors for run in f.heartbeat.running
            )
            if run_id not in live and not (
                (last := history.find(run_id)) and last.status != "running"
            ):
                raise TickdError(
                    f"no supervisor has the run {run_id} any more; see `tickd history`"
                )
            seen = time.monotonic()
    return record


def kill(installation: Installation, status: InstallationStatus, task: str) -> int:
    """End the task's runs that have started, wherever they are. Returns how many were found."""
    request, count = Request(short_id(), "kill", task), 0
    remote = []
    for found in status.supervisors:
        if found.socket:
            count += send(installation, found, request)
        else:
            remote.append(found)
    if remote:
        # A heartbeat may be a moment behind, so every host is told.
        own = installation.journal.history
        recent = HistoryReader(installation).records(task, limit=200)
        ids = {
            run.id for f in remote for run in f.heartbeat.running if run.task == task and run.pid
        }
        ids |= {r.id for r in recent if r.status == "running" and not own.find(r.id)}
        count += len(ids)
        for found in remote:
            send(installation, found, request)
    if not count:
        installation.expect_task(task)
    return count


def _set_flags(installation: Installation, raise_: list[str], lower: list[str]) -> None:
    installation.store.control.set_flags(raise_, lower)
    local = local_status(installation)
    if any(found.heartbeat.mode.resident for found in local.on_other_store):
        raise TickdError(f"this was stored, but is not heard: {local.problems[-1]}")


def _pause_flag(task: str, queue: str) -> str:
    return PAUSED_TASK + task if task else PAUSED_QUEUE + queue if queue else PAUSED


def _residents(supervisors: list[KnownSupervisor]) -> list[KnownSupervisor]:
    able = [f for f in supervisors if f.heartbeat.mode.resident and f.heartbeat.state != "stopping"]
    return sorted(able, key=lambda found: found.age)


def send(installation: Installation, found: KnownSupervisor, request: Request) -> int:
    if not found.socket:
        installation.store.control.send(found.heartbeat.id, request)
        return 0
    reply = ask_supervisor(found.socket, request)
    if reply is None or reply.error:
        raise TickdError(reply.error if reply else "the supervisor has just stopped")
    return reply.count
