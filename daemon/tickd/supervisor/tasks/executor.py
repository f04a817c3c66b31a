"""The processes of a run: starting its work, filters and hooks, and taking their results."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from threading import Thread

from tickd.model.errors import TickdError, describe
from tickd.model.text import valid
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.runtime.children import Child, Children
from tickd.supervisor.runtime.timers import Timers
from tickd.supervisor.tasks.launcher import Launcher, Spawned
from tickd.supervisor.tasks.results import TryResult, filter_answer, is_stale, result_of
from tickd.supervisor.tasks.run import Hook, Report, Run
from tickd.supervisor.tasks.run_journal import RunJournal
from tickd.supervisor.tasks.run_recorder import RunRecorder

BURST = 16


@dataclass(eq=False)
class Executor:
    _timers: Timers
    _children: Children
    _output: OutputCollector
    _launcher: Launcher
    _run_journal: RunJournal
    _recorder: RunRecorder
    _report: Report
    _report_try: Callable[[Run, TryResult], None]
    _on_stale_app: Callable[[], None]

    def __post_init__(self) -> None:
        self._queued: dict[Run, Hook | None] = {}

    @property
    def is_holding(self) -> bool:
        return self in self._timers

    def queue_spawn(self, run: Run, hook: Hook | None = None) -> None:
        """Start it once the journal has the slot."""
        self._queued[run] = hook

    def hold_for(self, seconds: float) -> None:
        """Hold back the spawns of a slot that was decided ahead of its time."""
        self._timers.after(seconds, self, self.spawn_queued)

    def cancel(self, run: Run) -> None:
        self._queued.pop(run, None)
        self._launcher.cancel(run)

    def end(self, run: Run, why: str, grace: float | None) -> None:
        assert run.child
        self._children.end(run.child, "killed", why, grace)
        self._run_journal.save(run)

    def spawn_queued(self) -> None:
        """All spawns first and the book-keeping after, so that the last start is not late."""
        if self.is_holding:
            for run, hook in self._queued.items():
                self._launcher.prepare(run, hook)
            return
        queued, self._queued = self._queued, {}
        spawned = self._spawn_all(queued)
        for run, hook in queued.items():
            if isinstance(result := spawned[run], Spawned):
                run.child = result.as_child(run, hook)
                self.watch(run)
                self._run_journal.save(run)
                self._recorder.spawned(run, hook, result.pid)
            else:
                why = str(result) if isinstance(result, TickdError) else describe(result)
                self._ended(run, hook, TryResult("failed", None, valid(why)))

    def watch(self, run: Run) -> None:
        """Look after the run's child and output: after a spawn, a restart or a crash."""
        if run.spool:
            self._output.follow(run.spool)
        if run.hook_spool:
            self._output.follow(run.hook_spool)
        if run.child and run.child.exited and not run.child.ending:  # Its output had not ended.
            self._timers.after(0, run.child, partial(self._child_ended, run, run.child))
        elif run.child:
            on_end = partial(self._child_ended, run)
            self._children.watch(run.child, on_end, partial(self._run_journal.save, run))

    def _spawn_all(self, queued: dict[Run, Hook | None]) -> dict[Run, Spawned | Exception]:
        for run, hook in queued.items():
            self._launcher.make_spool(run, hook)
        self._children.oom_kills.sample()  # A child may be killed before it is watched.
        waiting, results = deque(queued.items()), dict[Run, Spawned | Exception]()

        def spawn_waiting() -> None:
            with suppress(IndexError):
                while True:
                    run, hook = waiting.popleft()
                    try:
                        results[run] = self._launcher.spawn(run, hook)
                    except Exception as error:  # Whatever it is, the others must still start.
                        results[run] = error

        # A spawn mostly waits for the child's exec, and a second thread can use that time. Unlike
        # our other threads, this one blocks no signals, since children inherit its mask.
        helper = Thread(target=spawn_waiting) if len(queued) >= BURST else None
        try:
            if helper:
                helper.start()
        except RuntimeError:  # Out of threads.
            helper = None
        spawn_waiting()
        if helper:
            helper.join()
        return results

    def _child_ended(self, run: Run, child: Child) -> None:
        if run.phase == "running" and run.spool:
            run.ended = run.ended or time.monotonic()
            self._run_journal.save(run)
            self._output.when_ended(run.spool, partial(self._take_result, run, child))
        else:
            self._take_result(run, child)

    def _take_result(self, run: Run, child: Child) -> None:
        run.child, hook = None, None
        if run.phase == "running":
            run.peak_memory = max(run.peak_memory, child.peak_memory)
        else:
            left = run.hooks()[run.hook_index :]  # A recovered run's hooks may have changed.
            hook = left[0] if left else Hook("hook", run.task.action)
        action = hook.action if hook else run.task.action
        if is_stale(child, action):
            self._on_stale_app()
        self._ended(run, hook, result_of(child, action))

    def _ended(self, run: Run, hook: Hook | None, result: TryResult) -> None:
        if hook is None:
            return self._report_try(run, result)
        filtering = run.phase == "filtering"
        answer = filter_answer(result, hook) if filtering else None
        broke = answer is None if filtering else result.status not in ("ok", "lost")
        self._recorder.hook_ended(run, hook, result if broke and not run.abort else None)
        if run.abort and run.phase != "closing":
            self._report(run, "must_end", run.abort)
        elif filtering and answer != (hook.key == "when"):
            outcome = "failed" if answer is None else f"was {str(answer).lower()}"
            self._report(run, "refused", f'its "{hook.key}" filter {outcome}')
        else:
            run.hook_index += 1
            self._run_journal.save(run)
            self._report(run, "unblocked")
