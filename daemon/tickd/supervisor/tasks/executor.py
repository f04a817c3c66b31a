"""The processes of a run: starting its work, filters and hooks, and taking their results."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Thread

from tickd.model.errors import TickdError, describe
from tickd.model.text import shorten, valid
from tickd.supervisor.output.spool import FinalEvent
from tickd.supervisor.runtime.children import Child
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.tasks.launcher import Launcher, Spawned
from tickd.supervisor.tasks.phases import Flow
from tickd.supervisor.tasks.results import ProcessResult, filter_answer, is_stale, result_of
from tickd.supervisor.tasks.run import Hook, Run

BURST = 16


class Executor:
    def __init__(self, context: Context, flow: Flow, on_stale: Callable[[], None]) -> None:
        self.launcher = Launcher(context)
        self._context = context
        self._flow = flow
        self._on_stale = on_stale
        self._planned: dict[Run, Hook | None] = {}

    @property
    def holding(self) -> bool:
        return self in self._context.timers

    def plan(self, run: Run, step: Hook | None = None) -> None:
        """Start it once the journal has the slot."""
        self._planned[run] = step

    def hold_for(self, seconds: float) -> None:
        """Start nothing until a slot has come that was decided ahead of its time."""
        self._context.timers.after(seconds, self, self.start_planned)

    def cancel(self, run: Run) -> None:
        self._planned.pop(run, None)
        self.launcher.prepared.pop(run, None)

    def start_planned(self) -> None:
        """All spawns first and the book-keeping after, so that the last start is not late."""
        if self.holding:
            for run, step in self._planned.items():
                self.launcher.prepare(run, step)
            return
        planned, self._planned = self._planned, {}
        for run, step in planned.items():
            self.launcher.make_spool(run, step)
        self._context.guard.oom_kills.sample()  # One may be killed before it is watched.
        waiting, results = deque(planned.items()), dict[Run, Spawned | Exception]()

        def spawn_waiting() -> None:
            with suppress(IndexError):
                while True:
                    run, step = waiting.popleft()
                    results[run] = self._spawn(run, step)

        # A spawn mostly waits for the child's exec, and a second thread can use that time.
        # It takes signals, unlike our other threads, since children inherit its mask.
        helper = Thread(target=spawn_waiting) if len(planned) >= BURST else None
        try:
            if helper:
                helper.start()
        except RuntimeError:  # Out of threads.
            helper = None
        spawn_waiting()
        if helper:
            helper.join()
        for run, step in planned.items():
            if isinstance(result := results[run], Spawned):
                self._started(run, step, result)
            else:
                why = str(result) if isinstance(result, TickdError) else describe(result)
                self._ended(run, step, ProcessResult("failed", None, valid(why)))

    def watch(self, run: Run) -> None:
        """Look after the run's child and output: after a spawn, a restart or a crash."""
        context = self._context
        if run.spool:
            context.follower.follow(run.spool)
        if run.hook_spool:
            context.follower.follow(run.hook_spool)
        if run.child and run.child.exited and not run.child.ending:  # Its output had not ended.
            context.timers.after(0, run.child, partial(self._child_ended, run, run.child))
        elif run.child:
            context.guard.watch(
                run.child, partial(self._child_ended, run), partial(self._flow.save, run)
            )

    def _spawn(self, run: Run, step: Hook | None) -> Spawned | Exception:
        if not step:
            run.attempts, run.ended = run.attempts + 1, 0.0
        try:
            return self.launcher.spawn(run, step)
        except Exception as error:  # Whatever it is, the others of the batch must still start.
            return error

    def _started(self, run: Run, step: Hook | None, spawned: Spawned) -> None:
        context = self._context
        run.child = self.launcher.child_of(run, step, spawned)
        self.watch(run)
        self._flow.save(run)
        if step:
            return context.log("debug", "hook.started", **run.labels, hook=step.key)
        context.recorder.record(run.record(context.host))
        due = self.launcher.due_of(run)
        again = {"attempt": run.attempts} if run.attempts > 1 else {}
        context.log("info", "task.started", **run.labels, pid=spawned.pid, due=due, **again)

    def _child_ended(self, run: Run, child: Child) -> None:
        if run.phase == "running" and run.spool:
            run.ended = run.ended or time.monotonic()
            self._flow.save(run)
            self._context.follower.when_ended(run.spool, partial(self._take_result, run, child))
        else:
            self._take_result(run, child)

    def _take_result(self, run: Run, child: Child) -> None:
        run.child, step = None, None
        if run.phase == "running":
            run.peak_memory = max(run.peak_memory, child.peak_memory)
        else:
            steps = run.steps()  # They may have changed, if the run was recovered.
            step = steps[run.step] if run.step < len(steps) else Hook("hook", run.task.action)
        action = step.action if step else run.task.action
        if is_stale(child, action):
            self._on_stale()
        self._ended(run, step, result_of(child, action))

    def _ended(self, run: Run, step: Hook | None, result: ProcessResult) -> None:
        if step is None:
            return self._flow.attempt_ended(run, result)
        filtering = run.phase == "filtering"
        answer = filter_answer(result, step) if filtering else None
        broke = answer is None if filtering else result.status not in ("ok", "lost")
        self._close_step(run, step, result if broke and not run.abort else None)
        if run.abort and run.phase != "closing":
            self._flow.abort(run, run.abort)
        elif filtering and answer != (step.key == "when"):
            outcome = "failed" if answer is None else f"was {str(answer).lower()}"
            self._flow.skip(run, "filter", f'its "{step.key}" filter {outcome}')
        else:
            run.step += 1
            self._flow.save(run)
            self._flow.wake(run)

    def _close_step(self, run: Run, step: Hook, failure: ProcessResult | None) -> None:
        context, final_event = self._context, None
        kind = "filter" if run.phase == "filtering" else "hook"
        if failure:
            error = failure.detail or f"it exited with {failure.exit_code}"
            fields = run.labels | {"hook": step.key, "error": error}
            final_event = FinalEvent("error", f"{kind}.failed", fields)
            said = _last_words(context.follower.tail(run.hook_spool, 4096))
            message = f'its "{step.key}" {kind} failed: {error}{said}'
            context.problems.show_for_task(kind, run.task.name, message)
        elif kind == "filter":
            context.problems.clear_for_task(kind, run.task.name)
        context.follower.close(run.hook_spool, final_event)
        run.hook_spool = None


def _last_words(output: bytes) -> str:
    line = output.decode(errors="replace").strip().rpartition("\n")[2]
    return f" ({shorten(line, 200)})" if line else ""
