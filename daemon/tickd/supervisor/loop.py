"""The loop, and what each signal means."""

import math
import os
import signal
import time
import traceback
from collections.abc import Callable
from functools import partial
from signal import Signals

from tickd.model.errors import Exit, StoreRefused, describe
from tickd.model.ids import short_id
from tickd.model.text import plural, printable, shorten
from tickd.model.version import VERSION
from tickd.processes.own import return_free_memory, set_title
from tickd.state.journal import Journal
from tickd.supervisor.control.store_poller import StorePoller
from tickd.supervisor.control.systemd import Systemd
from tickd.supervisor.deploy.deployer import Deployer
from tickd.supervisor.deploy.handoff import Handoff, Identity
from tickd.supervisor.housekeeper import Housekeeper
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.runtime.inbox import QUITS, Event
from tickd.supervisor.tasks.run import Run
from tickd.supervisor.wiring import Parts

_WAIT_FOR_STORE = 1.0
_WAIT_FOR_APP = 3.0
_CHECK_EVERY = 5.0
_LONGEST_SLEEP = 21.0


class Supervisor:
    def __init__(self, context: Context, identity: Identity) -> None:
        self._context = context
        self._role = context.launch.role
        self._systemd = Systemd(listening=self._role != "test")
        self._parts = Parts(context, identity, lambda purpose: self._deploys.request(purpose))
        self._deploys = Deployer(context, self._parts, self._systemd, self._settled)
        self._watcher = StorePoller(context, identity.id, self._parts.liaison.on_news)
        self._parts.liaison.is_deploying = self._deploys.is_under_way
        self._parts.runs.on_result = self._on_result
        self._exit_code: int = Exit.OK
        self._ready = False
        self._shown_state = "running"

    def begin(self) -> None:
        """A cold start. It must know of a pause or of maintenance before it starts anything."""
        context, parts = self._context, self._parts
        self._watcher.wait_for_first_look(_WAIT_FOR_STORE)
        if isinstance(self._watcher.first_error, StoreRefused):
            raise self._watcher.first_error
        context.inbox.open()
        parts.liaison.recall_flags()
        for event in context.inbox.wait(0):
            self._handle(event)
        parts.scheduler.adopt_orphans()
        parts.scheduler.plan()
        if self._role == "test":
            parts.scheduler.trigger(context.launch.task, short_id(), "test")
        self._take_up_duties()

    def take_over(self, handoff: Handoff) -> None:
        self._parts.unpack(handoff)
        self._deploys.fresh_after_memory = handoff.for_memory
        self._context.inbox.open()
        self._context.guard.reap()
        self._parts.scheduler.plan(excuse=True)
        if not handoff.for_memory:
            self._parts.pools.replace_all()
        self._take_up_duties()

    def run(self) -> int:
        context, parts = self._context, self._parts
        while not self._finished():
            context.alarms.arm()
            context.log.writer.send()
            for event in context.inbox.wait(self._time_to_wait()):
                self._surviving(self._handle, event)
            self._surviving(parts.scheduler.start_due)
            self._surviving(context.timers.fire_due)
            self._surviving(context.recorder.flush_unless_failing)
            self._show_state()
            self._deploys.exec_if_ready()
        return self._leave()

    def _handle(self, event: Event) -> None:
        context = self._context
        if not isinstance(event, Signals):
            event()
        elif event == signal.SIGCHLD:
            context.guard.reap()
        elif event == signal.SIGALRM:
            context.guard.reap()  # A run that has just ended has not timed out.
            context.alarms.fire_due()
        elif event in QUITS or (event == signal.SIGHUP and self._role == "test"):
            self._quit()
        elif event == signal.SIGHUP:
            self._deploys.request("reload")
        elif event in (signal.SIGUSR2, signal.SIGCONT):
            # systemd sends SIGCONT after every SIGTERM, so it must never undo a quit.
            context.holds.paused_by_signal = event == signal.SIGUSR2
            self._parts.pools.reconcile()

    def _quit(self) -> None:
        shutdown = self._parts.shutdown
        if shutdown.stage == "working":
            self._systemd.stopping()
            self._deploys.reloader.cancel()
            if self._role == "test":  # Ctrl-C means now.
                shutdown.escalate()
        shutdown.escalate()

    def _quit_with(self, code: Exit) -> None:
        self._exit_code = code
        self._quit()

    def _time_to_wait(self) -> float:
        """The wall clock may jump and the monotonic one stops in a suspend, hence the cap."""
        if self._parts.runs.can_advance:
            return 0
        to_slot = self._parts.scheduler.next_start - time.time()
        if to_slot > 0.2:  # The kernel lets a wait run up to 0.5% over: wake early, then again.
            to_slot *= 0.99
        return min(to_slot, self._context.timers.next - time.monotonic(), _LONGEST_SLEEP)

    def _finished(self) -> bool:
        parts = self._parts
        if parts.shutdown.stage != "working" or self._role == "run":
            return parts.shutdown.is_complete()
        nothing_to_come = parts.scheduler.next_start == math.inf and parts.pools.finished
        return nothing_to_come and not self._deploys.reloader.busy and parts.shutdown.work_is_done

    def _take_up_duties(self) -> None:
        context, parts = self._context, self._parts
        self._set_title()
        self._deploys.reloader.report_problems(context.config)
        parts.residence.begin(on_replaced=partial(self._quit_with, Exit.FAILURE))
        if interval := self._systemd.watchdog_interval:
            self._systemd.alive()
            context.timers.every(interval, self._systemd.alive)
        if context.config.complete or context.holds.stopping:
            self._settled()
        else:
            self._deploys.request("app")
            context.timers.after(_WAIT_FOR_APP, self._settled, self._settled)
        parts.liaison.beat()
        chores = Housekeeper(context, parts)
        context.timers.after(0, (chores, "first"), chores)
        context.timers.every(60, chores)
        self._check()
        parts.pools.reconcile()

    def _check(self) -> None:
        context = self._context
        if self._role == "run":
            self._deploys.reloader.watch_crontabs()
        if self._role in ("run", "work") and self._deploys.is_beyond_help():
            self._quit_with(Exit.MEMORY)
        if context.config.settings.memory or context.config.watched_crontabs:
            interval = 1.0 if context.config.settings.memory else _CHECK_EVERY
            context.timers.after(interval, self._check, self._check)

    def _settled(self) -> None:
        """A start, a reload or a restart has come to its end, good or bad."""
        context = self._context
        context.timers.cancel(self._settled)
        context.timers.after(0, self._trim, self._trim)
        self._parts.liaison.beat_soon()
        if not self._ready and self._role != "test":
            tasks = len(context.tasks) * (self._role != "work")
            workers = sum(pool.processes for pool in self._parts.pools.wanted)
            facts = {"tasks": tasks, "workers": workers, "version": VERSION}
            context.log("info", "supervisor.ready", pid=os.getpid(), **facts)
        self._ready = True
        if not context.holds.stopping:
            self._systemd.ready(self._summary())
            self._set_title()

    def _trim(self) -> None:
        self._context.recorder.read(Journal.shrink)
        return_free_memory()
        self._check()

    def _on_result(self, run: Run) -> None:
        self._parts.scheduler.start_followers(run)
        if run.cause == "test" and run.status != "ok":
            self._exit_code = Exit.FAILURE

    def _show_state(self) -> None:
        state = self._context.holds.state
        if state != self._shown_state:
            self._shown_state = state
            self._context.log("info", f"supervisor.{'resumed' if state == 'running' else state}")
            self._parts.liaison.beat_soon()
            self._set_title()
        if self._systemd.is_listening:
            self._systemd.status(self._summary())

    def _summary(self) -> str:
        context = self._context
        problems = [*context.problems.current.values()][::-1]
        more = f" (and {len(problems) - 1} more: see tickd status)" * (len(problems) > 1)
        latest = f"; {shorten(printable(problems[0]), 300)}{more}" if problems else ""
        return f"{context.holds.state}, {plural(len(context.tasks), 'task')}{latest}"

    def _set_title(self) -> None:
        context = self._context
        role = "" if self._role == "run" else f" ({self._role})"
        set_title(f"supervisor{role} [{context.holds.state}] {context.config.source.path}")

    def _surviving(self, duty: Callable[..., None], *arguments: object) -> None:
        """A bug in one duty must not take the schedule down with it."""
        try:
            duty(*arguments)
        except Exception as error:
            trace = "".join(traceback.format_exception(error))
            self._context.log("error", "supervisor.bug", error=describe(error), exception=trace)

    def _leave(self) -> int:
        context, parts = self._context, self._parts
        context.guard.kill_all()
        context.follower.finish()
        parts.outbox.abandon()
        context.log.writer.send()
        context.recorder.finish()
        parts.residence.door.close()
        parts.liaison.leave()
        deadline = time.monotonic() + 1
        while context.stores.busy and (left := deadline - time.monotonic()) > 0:
            for event in context.inbox.wait(left):
                if not isinstance(event, Signals):
                    event()
        if self._role == "once" and not context.config.complete:
            self._exit_code = Exit.FAILURE
        code = self._exit_code or parts.pools.exit_code
        if self._role != "test":
            context.log("info", "supervisor.stopped", exit_code=int(code))
        context.log.writer.flush(2)
        return code
