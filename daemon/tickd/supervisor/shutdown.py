"""Stopping in stages: wait for the work, end what is left, leave."""

from typing import Literal

from tickd.supervisor.notices.outbox import Outbox
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.tasks.runs import Runs

Stage = Literal["working", "draining", "ending", "leaving"]

# After the last run: for its hooks if it had to be ended, and for notices, the log and the store.
_LAST_WORDS = 5.0


class Shutdown:
    def __init__(self, context: Context, runs: Runs, pools: Pools, outbox: Outbox) -> None:
        self.stage: Stage = "working"
        self._context = context
        self._runs = runs
        self._pools = pools
        self._outbox = outbox
        self._lingering = False

    @property
    def work_is_done(self) -> bool:
        behind, estate = self._context.follower.behind, self._pools.estate
        loose_ends = self._outbox or behind or estate.unsettled or estate.unnotified
        return not (self._runs or self._pools.workers or loose_ends)

    def escalate(self) -> None:
        """Go to the next stage: on a signal, or when this one's time is up."""
        context = self._context
        if self.stage == "working":
            self.stage, context.holds.stopping = "draining", True
            self._runs.drain()
            self._pools.replace_all()
            if timeout := context.config.settings.shutdown_timeout:
                context.alarms.after(timeout, self, self.escalate)
        elif self.stage == "draining":
            self.stage = "ending"
            for run in self._runs:
                self._runs.abort(run, "the supervisor was stopping")
            self._pools.kill_all()
            grace = max((run.task.kill_after for run in self._runs), default=0)
            context.alarms.after(grace + _LAST_WORDS, self, self.escalate)
        elif self.stage == "ending" and self._runs and not self._lingering:
            self._lingering = True  # A moment more, to reap and record what is killed now.
            context.guard.kill_all()
            context.alarms.after(0.5, self, self.escalate)
        else:
            self.stage = "leaving"

    def is_complete(self) -> bool:
        if self.stage == "working":
            return False
        if not (self._runs or self._pools.workers or self._lingering):
            self._lingering, self.stage = True, "ending"
            self._context.alarms.after(_LAST_WORDS, self, self.escalate)
        return self.stage == "leaving" or self.work_is_done
