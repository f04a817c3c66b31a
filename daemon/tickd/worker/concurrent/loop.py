"""The loop: settle the jobs that have ended, and claim as many as there are free places."""

from dataclasses import dataclass

from tickd.ipc.worker import StatusPage, WorkerSpec, WorkerState
from tickd.model import job_outcomes
from tickd.model.job import Outcome
from tickd.stores.contract import Step
from tickd.worker.attempt import Attempt
from tickd.worker.baseline import Baseline
from tickd.worker.concurrent.call import Call
from tickd.worker.concurrent.places import Places
from tickd.worker.concurrent.printing import Printing
from tickd.worker.concurrent.runner import Runner
from tickd.worker.concurrent.timeouts import Timeouts
from tickd.worker.consumer import Consumer
from tickd.worker.event_loop import Awaiter
from tickd.worker.lifecycle import Lifecycle
from tickd.worker.log import WorkerLog
from tickd.worker.monitor import VISIT_EVERY, Monitor
from tickd.worker.own_store import OwnStore
from tickd.worker.sleeper import Sleeper
from tickd.worker.stop_conditions import StopConditions


@dataclass(eq=False)
class Loop:
    _spec: WorkerSpec
    _page: StatusPage
    _log: WorkerLog
    _sleeper: Sleeper
    _awaiter: Awaiter
    _consumer: Consumer
    _monitor: Monitor
    _lifecycle: Lifecycle
    _baseline: Baseline
    _printing: Printing
    _timeouts: Timeouts
    _runner: Runner
    _stop: StopConditions
    _own_store: OwnStore

    def __post_init__(self) -> None:
        self._pool = self._spec.pool
        self._places = Places(self._pool)
        self._to_listeners: list[Call] = []

    def run(self) -> str:
        """Until there is a reason to stop, which it returns, and the last job has ended."""
        while True:
            self._collect()
            reason = self._stop.reason()
            self._page.note_leaving(self._is_leaving(reason))
            if reason and not self._places.taken:
                self._consumer.flush()
                return reason
            queues = () if reason else self._lifecycle.open_queues(self._awaiter)
            self._tell_listeners()
            places = self._places_to_fill() if queues else []
            step = self._consumer.step(places, queues) if places else None
            if step is None:
                self._consumer.stand_by()
            elif step.claims:
                self._start(step)
            elif step.wait:
                self._places.note_empty_queues()
            self._visit()
            if self._timeouts.has_overdue_job:
                self._consumer.stats.send()  # The supervisor may soon kill this worker.
            if not self._runner.ended and not self._consumer.unsettled:
                self._wait(queues, step)

    def _is_leaving(self, reason: str) -> bool:
        """Whether the supervisor should start a replacement, of which it would not know."""
        if reason not in ("", "asked", "empty"):
            return True
        return self._stop.may_take(len(self._places.taken)) <= 0 or self._timeouts.loop_is_stuck

    def _collect(self) -> None:
        self._runner.has_woken = False
        self._places.end_rests()
        ended, events = self._runner.ended, []
        for _ in range(len(ended)):
            call, outcome = ended.popleft()
            attempt = call.attempt
            self._printing.finish(attempt.current)
            if call.got_no_thread:
                self._give_up_place(call, outcome)
                continue
            if outcome and self._is_left_to_supervisor(call, outcome):
                self._consumer.stats.note(attempt, None)
            elif outcome:
                self._consumer.unsettled.append(outcome)
                self._consumer.stats.note(attempt, outcome)
                if not attempt.notice:
                    events.append(job_outcomes.as_event(outcome, attempt.payload, attempt.duration))
                if event := attempt.event_after(outcome):
                    self._to_listeners.append(Call(attempt, call.context, event))
                    continue
            self._places.free(attempt.claim.place)
        if events:
            self._log.log_all(events)
            self._stop.after_jobs(len(events))

    def _give_up_place(self, call: Call, outcome: Outcome | None) -> None:
        """The place is given up, so the worker goes on with as many threads as it can have."""
        self._consumer.unsettled += [outcome] if outcome else []
        if not self._places.give_up(call.attempt.claim.place):
            self._stop.request("unclean")
        if self._places.given_up == 1:
            why = "the system has no thread to give, so this worker runs fewer jobs at once"
            self._log("warning", "worker.no_thread", {"error": why})

    def _is_left_to_supervisor(self, call: Call, outcome: Outcome) -> bool:
        """What a plain job has started may work on, so it goes back only once we have ended."""
        return call.thread_timed_out and outcome.kind == "again" and not self._spec.is_orphaned()

    def _tell_listeners(self) -> None:
        if not self._to_listeners:
            return
        self._consumer.flush()  # First, or a listener that crashes would repeat the job.
        calls, self._to_listeners = self._to_listeners, []
        for call in [call for call in calls if call.attempt.claim.id in self._consumer.overruled]:
            call.event = call.attempt.event_after_cancel()
            if not call.event:
                calls.remove(call)
                self._places.free(call.attempt.claim.place)
        if calls:
            self._runner.start(calls)

    def _places_to_fill(self) -> list[int]:
        if self._timeouts.loop_is_blocked or self._timeouts.has_overdue_job:
            return []
        return self._places.to_fill(self._stop.may_take(len(self._places.taken)))

    def _start(self, step: Step) -> None:
        attempts = [Attempt(claim, self._pool, step.now, self._own_store) for claim in step.claims]
        if alone := [attempt for attempt in attempts if attempt.must_run_alone]:
            attempts = self._set_apart(alone, attempts)
        else:
            self._places.take(attempts)
        if attempts:
            self._runner.start([Call(each, self._baseline.new_context()) for each in attempts])

    def _set_apart(self, alone: list[Attempt], claimed: list[Attempt]) -> list[Attempt]:
        """Leave the jobs that must run alone to a side worker. Returns the jobs to start.

        If there are no side workers, this one lets its jobs end, and then takes one at a time.
        """
        starting = [attempt for attempt in claimed if not attempt.must_run_alone]
        has_side_workers = self._page.has_side_workers()
        own = None if has_side_workers or starting or self._places.taken else alone[0]
        self._consumer.unsettled += [Outcome(a.claim, "returned") for a in alone if a is not own]
        if has_side_workers:
            self._page.note_passing_over()
            self._places.pause(len(alone))
        elif own:
            self._consumer.flush()  # A crash must find no other job in this worker.
            if not own.must_never_repeat or self._consumer.confirm(own.claim):
                starting = [own]
        self._places.take(starting, one_at_a_time=not has_side_workers)
        return starting

    def _visit(self) -> None:
        if self._places.taken and not self._monitor.due_in:
            for attempt in self._monitor.visit(list(self._places.taken.values())):
                self._runner.cancel(attempt.claim.place, attempt.claim.id)

    def _wait(self, queues: tuple[str, ...], step: Step | None) -> None:
        """For a job to end, or to arrive if there is a place for one."""
        busy, has_room = bool(self._places.taken), bool(queues and self._places_to_fill())
        timeout = self._monitor.due_in if busy else self._pool.sleep
        timeout = min(timeout, self._places.rested_in, max(self._stop.time_left, 0) or timeout)
        if not busy:
            self._page.enter(WorkerState.IDLE if queues else WorkerState.PAUSED)
        if not has_room:
            if busy or not self._stop.reason():
                self._sleeper.sleep(min(timeout, VISIT_EVERY) if queues else timeout)
        elif step and step.wait:
            if self._pool.stop_when_empty and not (busy or step.held_back):
                self._stop.request("empty")
            else:
                self._consumer.wait(queues, min(step.wait, timeout))
