"""Carrying out requests, which come through the control socket or through the store."""

from collections.abc import Callable
from dataclasses import dataclass

from tickd.model.control import Reply, Request
from tickd.model.errors import TickdError
from tickd.supervisor.control.flags import FlagHandler
from tickd.supervisor.control.heartbeat import HeartbeatSender
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.tasks.locks import Locks
from tickd.supervisor.tasks.phases import WAITING, WORKING
from tickd.supervisor.tasks.recovery import Recovery
from tickd.supervisor.tasks.run import Run
from tickd.supervisor.tasks.runs import Runs
from tickd.supervisor.tasks.scheduler import Scheduler

_MAX_REPLIES_KEPT = 1000


@dataclass(eq=False)
class RequestHandler:
    _log: Log
    _scheduler: Scheduler
    _recovery: Recovery
    _runs: Runs
    _locks: Locks
    _flags: FlagHandler
    _heartbeat: HeartbeatSender
    _reload: Callable[[], None]

    def __post_init__(self) -> None:
        self._handled: dict[str, Reply] = {}

    def answer(self, request: Request) -> Reply:
        """A request that is repeated gets the same reply, and is not carried out again."""
        if request.kind == "status":
            return Reply(status=self._heartbeat.current())
        if request.id not in self._handled:
            for stale in list(self._handled)[:-_MAX_REPLIES_KEPT]:
                del self._handled[stale]
            try:
                self._handled[request.id] = Reply(count=self._carry_out(request))
            except TickdError as error:
                self._handled[request.id] = Reply(error=str(error))
        return self._handled[request.id]

    def handle(self, request: Request) -> None:
        """For a request that came through the store, whose sender gets no reply."""
        if error := self.answer(request).error:
            self._log("warning", "request.refused", request=request.kind, error=error)

    def _carry_out(self, request: Request) -> int:
        match request.kind:
            case "trigger":
                self._scheduler.trigger(request.name, request.id)
            case "restart":
                self._flags.restart_now()
            case "reload":
                self._reload()
            case "replace":
                self._locks.displace(request.name, request.id)
                return 0
            case "kill":
                return self._kill(
                    lambda run: run.task.name == request.name and run.phase in WORKING
                )
            case "kill_run":
                return self._kill(
                    lambda run: run.id == request.name and run.phase in WAITING | WORKING
                )
            case unknown:
                raise TickdError(f'this supervisor does not know the request "{unknown}"')
        return 1

    def _kill(self, is_meant: Callable[[Run], bool]) -> int:
        self._recovery.adopt_orphans()
        runs = list(filter(is_meant, self._runs))
        for run in runs:
            self._runs.report(run, "must_end", "it was killed on request")
        return len(runs)
