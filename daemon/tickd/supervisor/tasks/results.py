"""What a child's end means for its run. Pure."""

import signal
from typing import NamedTuple

from tickd.ipc.caller import STALE
from tickd.model.run import Status
from tickd.model.task import Action
from tickd.processes.reap import signal_name
from tickd.supervisor.runtime.children import Child
from tickd.supervisor.tasks.run import Hook, Run

_SENT_BY_SOMEONE = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT)
_SHELL_CODES = {
    126: "the command cannot be executed",
    127: "the command was not found, or its interpreter",
}


class TryResult(NamedTuple):
    status: Status
    exit_code: int | None
    detail: str = ""


def result_of(child: Child, action: Action) -> TryResult:
    code, exit_code = child.code, child.exit_code
    if child.ending:
        return TryResult(child.ending, exit_code, child.why)
    if child.out_of_memory:
        return TryResult("memory", exit_code, "the kernel killed it for lack of memory")
    if code is None:
        return TryResult("lost", None, "its supervisor died, so its exit status is unknown")
    if code < 0:
        status: Status = "killed" if -code in _SENT_BY_SOMEONE else "failed"
        return TryResult(status, exit_code, f"it was ended by {signal_name(-code)}")
    if is_stale(child, action):
        return TryResult("failed", code, f"{action} has changed since the schedule was read")
    detail = _SHELL_CODES.get(code, "") if action.kind == "shell" else ""
    return TryResult("failed" if code else "ok", code, detail)


def is_stale(child: Child, action: Action) -> bool:
    return action.kind == "callable" and child.code == STALE


def filter_answer(result: TryResult, hook: Hook) -> bool | None:
    """What a filter said, or None if it broke before it could say."""
    if result.status == "ok":
        return True
    if result.status != "failed" or result.detail:
        return None
    return False if hook.action.kind != "callable" or result.exit_code == 1 else None


def deserves_retry(run: Run, result: TryResult) -> bool:
    tries_left = not run.task.tries or run.attempts < run.task.tries
    retriable = result.status in ("failed", "timeout", "memory")
    return retriable and tries_left and not run.abort and not run.recovered
