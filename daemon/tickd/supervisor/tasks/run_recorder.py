"""What the outside learns of a run: the log, history, `status`, pings and mail."""

from dataclasses import dataclass

from tickd.model.run import Status
from tickd.model.task import NO_HOOKS
from tickd.model.text import shorten
from tickd.supervisor.notices.outbox import Outbox
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.output.spool import FinalEvent
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.tasks.results import TryResult
from tickd.supervisor.tasks.run import Hook, Run
from tickd.supervisor.tasks.run_notices import notices_after, notices_before


@dataclass(eq=False)
class RunRecorder:
    _active: ActiveConfig
    _log: Log
    _problems: Problems
    _journal: JournalWriter
    _output: OutputCollector
    _outbox: Outbox

    def starting(self, run: Run) -> None:
        self._problems.clear_for_task("hook", run.task.name)
        self._outbox.add(notices_before(run))

    def spawned(self, run: Run, hook: Hook | None, pid: int) -> None:
        if hook:
            return self._log("debug", "hook.started", **run.labels, hook=hook.key)
        self._journal.record(run.record(self._active.host))
        due = run.due_text(self._active.config)
        again = {"attempt": run.attempts} if run.attempts > 1 else {}
        self._log("info", "task.started", **run.labels, pid=pid, due=due, **again)

    def hook_ended(self, run: Run, hook: Hook, failure: TryResult | None) -> None:
        kind, final_event = "filter" if run.phase == "filtering" else "hook", None
        if failure:
            error = failure.detail or f"it exited with {failure.exit_code}"
            fields = run.labels | {"hook": hook.key, "error": error}
            final_event = FinalEvent("error", f"{kind}.failed", fields)
            said = _last_line(self._output.tail(run.hook_spool, 4096))
            message = f'its "{hook.key}" {kind} failed: {error}{said}'
            self._problems.show_for_task(kind, run.task.name, message)
        elif kind == "filter":
            self._problems.clear_for_task(kind, run.task.name)
        self._output.close(run.hook_spool, final_event)
        run.hook_spool = None

    def retrying(self, run: Run, status: Status, delay: float) -> None:
        facts = {"attempt": run.attempts, "status": status, "exit_code": run.exit_code}
        self._log("warning", "task.retrying", **run.labels, **facts, delay=delay)

    def postponed(self, run: Run) -> None:
        self._log("info", "task.postponed", **run.labels, due=run.due_text(self._active.config))

    def ended(self, run: Run) -> bytes:
        """Returns what is kept of its output."""
        output = self._output.tail(run.spool)
        self._output.close(run.spool, self._final_event(run))
        run.spool = None
        self._journal.record(run.record(self._active.host), output)
        if run.task.hooks is not NO_HOOKS:
            self._outbox.add(notices_after(run, output, self._active.host))
        return output

    def _final_event(self, run: Run) -> FinalEvent:
        fields = run.labels | ({"detail": run.detail} if run.detail else {})
        if run.status == "skipped":
            due = run.due_text(self._active.config)
            fields |= {"reason": run.reason, "due": due, "count": run.count}
            serious = run.reason in ("missed", "store_unavailable")
            return FinalEvent("warning" if serious else "info", "task.skipped", fields)
        fields |= {"status": run.status, "exit_code": run.exit_code, "duration": run.duration}
        return FinalEvent("info" if run.status == "ok" else "error", "task.finished", fields)


def _last_line(output: bytes) -> str:
    line = output.decode(errors="replace").strip().rpartition("\n")[2]
    return f" ({shorten(line, 200)})" if line else ""
