"""The supervisor's duties, wired together."""

from collections import Counter
from collections.abc import Callable

from msgspec import Raw

from tickd.supervisor.control.requests import Liaison
from tickd.supervisor.control.state_folder_watcher import StateFolderWatcher
from tickd.supervisor.deploy.config_loader import Purpose
from tickd.supervisor.deploy.handoff import HANDOFF_VERSION, Handoff, Identity
from tickd.supervisor.notices.outbox import Outbox
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.shutdown import Shutdown
from tickd.supervisor.tasks.recovery import forget_ended
from tickd.supervisor.tasks.runs import Runs
from tickd.supervisor.tasks.scheduler import Scheduler


class Parts:
    """`reread` asks for the configuration, or a part of it, to be read again."""

    def __init__(self, context: Context, identity: Identity, reread: Callable[[Purpose], None]):
        self._context = context
        self.outbox = Outbox(context)
        self.runs = Runs(context, self.outbox, on_stale=lambda: reread("app"))
        self.scheduler = Scheduler(context, self.runs)
        self.pools = Pools(context)
        self.shutdown = Shutdown(context, self.runs, self.pools, self.outbox)
        self.liaison = Liaison(context, identity.id, self.scheduler, self.runs, self.pools, reread)
        self.residence = StateFolderWatcher(context, identity, self.liaison.answer)

    def pack(self, config: bytes, for_memory: bool, unlogged: bytes) -> Handoff:
        context = self._context
        return Handoff(
            version=HANDOFF_VERSION,
            launch=context.launch,
            identity=self.residence.identity,
            config=Raw(config),
            holds=context.holds,
            seen_stamps=self.liaison.seen,
            last_tick=self.scheduler.last_tick,
            unstarted=self.scheduler.unstarted,
            runs=list(self.runs),
            spools=context.follower.closed_spools,
            workers=self.pools.workers,
            deaths=list(self.pools.estate.unsettled.values()),
            done=dict(self.pools.done),
            notices=self.outbox.undelivered,
            unwritten=context.recorder.unwritten,
            problems={k: v for k, v in context.problems.current.items() if k in ("reload", "app")},
            for_memory=for_memory,
            unheard=self.scheduler.followers.unheard,
            unpublished=self.liaison.unpublished,
            outputs=context.follower.descriptors,
            unlogged=unlogged,
        )

    def unpack(self, handoff: Handoff) -> None:
        context = self._context
        context.log.writer.add(handoff.unlogged)  # First: it may begin in the middle of a line.
        context.holds = handoff.holds
        context.recorder.unwritten = handoff.unwritten
        context.problems.current |= handoff.problems
        self.liaison.seen = handoff.seen_stamps
        self.scheduler.last_tick = handoff.last_tick
        self.scheduler.unstarted = handoff.unstarted
        self.scheduler.followers.unheard = handoff.unheard
        self.liaison.publish(handoff.unpublished)
        self.pools.done = Counter(handoff.done)
        self.outbox.add(handoff.notices)
        context.follower.take_over(handoff.outputs)
        for spool in handoff.spools:
            context.follower.follow(spool)
        for run in handoff.runs:
            self.runs.resume(run)
        forget_ended(context, self.runs)
        for worker in handoff.workers:
            self.pools.resume(worker)
        for death in handoff.deaths:
            self.pools.estate.settle(death)
