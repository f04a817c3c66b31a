"""The supervisor's dealings with operators: flags and requests in, heartbeats and history out."""

import os
import time
from collections.abc import Callable
from functools import partial

import msgspec

from tickd.model.control import (
    HEARTBEAT_INTERVAL,
    Deploy,
    Flags,
    Heartbeat,
    Reply,
    Request,
    RunningTask,
)
from tickd.model.errors import TickdError
from tickd.model.history import Entry
from tickd.model.version import VERSION
from tickd.processes.table import own_memory
from tickd.state.spool import DROPPED
from tickd.stores.contract import Store
from tickd.stores.urls import store_title
from tickd.supervisor.deploy.config_loader import Purpose
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.tasks.run import WAITING, WORKING
from tickd.supervisor.tasks.runs import Runs
from tickd.supervisor.tasks.scheduler import Scheduler

_SHARED_TAIL = 16384
_MAX_UNPUBLISHED = 2000
_BUSY_INTERVAL = 2.0


class Liaison:
    """`seen` holds the latest stamps of a restart and of a resume that were acted on."""

    def __init__(
        self,
        context: Context,
        supervisor: str,
        scheduler: Scheduler,
        runs: Runs,
        pools: Pools,
        reread: Callable[[Purpose], None],
    ) -> None:
        self.seen = (context.launch.began, context.launch.began)
        self.is_deploying: Callable[[], bool] = lambda: False
        self._context = context
        self._id = supervisor
        self._scheduler = scheduler
        self._runs = runs
        self._pools = pools
        self._reread = reread
        self._shared = context.config.location.shared
        self._store = store_title(context.config.location)
        self._first_flags = True
        self._handled: dict[str, Reply] = {}
        self._unpublished: dict[str, Entry] = {}
        self._published_to: dict[str, int] = {}
        self._publishing: dict[str, Entry] = {}
        self._beating = False
        self._beaten = 0.0
        if self._shared:
            context.recorder.on_stored = self.publish

    @property
    def unpublished(self) -> list[Entry]:
        return list((self._publishing | self._unpublished).values())

    def recall_flags(self) -> None:
        """Until the store answers, the last that it said holds: a pause outlasts an outage."""
        if stored := self._context.recorder.note("flags"):
            self._context.holds.flags = msgspec.json.decode(stored, type=Flags)

    def on_news(self, flags: Flags, requests: list[Request]) -> None:
        context, (restart, resumed) = self._context, self.seen
        if flags != context.holds.flags:
            context.holds.flags = flags
            context.recorder.write_note("flags", msgspec.json.encode(flags))
        if flags.resumed > resumed:
            context.holds.paused_by_signal = False
        # From the first look on, stamps are compared with the store's own, not with our clock.
        self.seen = (flags.restart, flags.resumed)
        if not self._first_flags:
            self.seen = (max(restart, flags.restart), max(resumed, flags.resumed))
        self._first_flags = False
        if flags.restart > restart:
            self._reread("restart")
            self.beat_soon()
        self._pools.reconcile()
        for request in requests:
            if error := self.answer(request).error:
                context.log("warning", "request.refused", request=request.kind, error=error)
        if requests:
            context.stores.ask(lambda store: store.control.acknowledge(self._id, requests))

    def answer(self, request: Request) -> Reply:
        if request.kind == "status":
            return Reply(status=self.heartbeat())
        if request.id not in self._handled:
            for stale in list(self._handled)[:-1000]:
                del self._handled[stale]
            try:
                self._handled[request.id] = Reply(count=self._carry_out(request))
            except TickdError as error:
                self._handled[request.id] = Reply(error=str(error))
        return self._handled[request.id]

    def heartbeat(self) -> Heartbeat:
        context = self._context
        running = [
            RunningTask(
                run.task.name,
                run.id,
                run.child.process.pid if run.child else None,
                "waiting" if run.phase in WAITING else run.phase,
                run.due,
                run.started_at,
            )
            for run in self._runs
            if run.phase in WAITING | WORKING
        ]
        problems = [*context.problems.current.values(), context.log.writer.problem]
        return Heartbeat(
            id=self._id,
            host=context.host,
            pid=os.getpid(),
            role=context.launch.role,
            state=context.holds.state,
            version=VERSION,
            started_at=context.launch.began,
            at=time.time(),
            tasks=0 if context.launch.role == "work" else len(context.tasks),
            memory=own_memory(),
            running=tuple(running),
            workers=tuple(self._pools.statuses()),
            problems=tuple(filter(None, problems)),
            store=self._store,
            deploy=Deploy(
                self.seen[0],
                self.is_deploying(),
                context.problems.current.get("reload", ""),
                context.problems.current.get("crontabs", ""),
            ),
        )

    def beat(self) -> None:
        context = self._context
        if not self._beating:
            self._beating, self._beaten, heartbeat = True, time.monotonic(), self.heartbeat()
            context.stores.ask(lambda store: store.control.beat(heartbeat), self._has_beaten)
        if self._shared:
            self.publish(self._live_tails())
        interval = _BUSY_INTERVAL if self._runs or self._pools.workers else HEARTBEAT_INTERVAL
        if not self._shared:  # Commands ask at the door, so hardly anybody reads it.
            interval = 2 * HEARTBEAT_INTERVAL
        context.timers.at((time.monotonic() // interval + 1) * interval, self.beat, self.beat)

    def beat_soon(self) -> None:
        """Other hosts see a change only through the store."""
        if self._shared:
            self._context.timers.at(self._beaten + 0.5, self.beat, self.beat)

    def leave(self) -> None:
        self._context.timers.cancel(self.beat)
        self._publishing = {}
        self.publish([])
        self._context.stores.ask(lambda store: store.control.leave(self._id))

    def _has_beaten(self, answer: object) -> None:
        self._beating = False
        if isinstance(answer, Exception):
            self._context.timers.after(1, self.beat, self.beat)

    def _carry_out(self, request: Request) -> int:
        if request.kind == "trigger":
            self._scheduler.trigger(request.name, request.id)
            return 1
        if request.kind == "restart":  # Its stamp is in the store that the next image will read.
            self.seen = (max(self.seen[0], time.time()), self.seen[1])
            self._reread("restart")
            return 1
        if request.kind == "reload":
            self._reread("reload")
            return 1
        if request.kind == "replace":
            self._runs.displace(request.name, request.id)
            return 0
        if request.kind != "kill":
            raise TickdError(f'this supervisor does not know the request "{request.kind}"')
        self._scheduler.adopt_orphans()
        runs = [r for r in self._runs if r.task.name == request.name and r.phase in WORKING]
        for run in runs:
            self._runs.abort(run, "it was killed on request")
        return len(runs)

    def _live_tails(self) -> list[Entry]:
        spools = {run: run.spool for run in self._runs if run.spool and run.phase in WORKING}
        grown = [
            r for r, spool in spools.items() if spool.offset != self._published_to.get(r.id, 0)
        ]
        self._published_to = {run.id: spool.offset for run, spool in spools.items()}
        host, follower = self._context.host, self._context.follower
        return [Entry(r.record(host), follower.tail(r.spool, _SHARED_TAIL)) for r in grown]

    def publish(self, entries: list[Entry]) -> None:
        """Copy history to the store. What an outage holds up is kept, within a bound."""
        for record, output in entries:
            tail = DROPPED + output[-_SHARED_TAIL:] if len(output) > _SHARED_TAIL else output
            self._unpublished[record.id] = Entry(record, tail)
        if self._unpublished and not self._publishing:
            self._publishing = batch = self._unpublished
            self._unpublished = {}
            save = partial(self._save, list(batch.values()))
            self._context.stores.ask(save, partial(self._has_published, batch))
        if entries and entries[-1].record.status != "skipped" and not self._beating:
            self.beat_soon()

    def _save(self, entries: list[Entry], store: Store) -> None:
        store.history.save(entries, self._context.recorder.keep)

    def _has_published(self, batch: dict[str, Entry], answer: object) -> None:
        self._publishing = {}
        if isinstance(answer, Exception):
            kept = list((batch | self._unpublished).items())[-_MAX_UNPUBLISHED:]
            self._unpublished = dict(kept)
        else:
            self.publish([])
