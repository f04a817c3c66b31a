"""What keeps work from starting: a quit, a pause or maintenance."""

from typing import Literal

from msgspec import Struct

from tickd.model.config import Inlet, Pool
from tickd.model.control import Flags, State
from tickd.model.task import Task


class PauseState(Struct):
    flags: Flags = Flags()
    paused_by_signal: bool = False
    stopping: bool = False

    @property
    def paused(self) -> bool:
        return self.paused_by_signal or self.flags.paused

    @property
    def state(self) -> State:
        if self.stopping:
            return "stopping"
        return "paused" if self.paused else "maintenance" if self.flags.down else "running"

    def reason_to_skip(self, task: Task) -> Literal["paused", "maintenance"] | None:
        if self.paused or task.name in self.flags.paused_tasks:
            return "paused"
        return "maintenance" if self.flags.down and not task.even_in_maintenance else None

    def closed_queues(self, pool: Pool) -> int:
        """A bit for each of the pool's queues that its workers must leave alone."""
        everything = self.paused or (self.flags.down and not pool.force)
        closed = (everything or queue in self.flags.paused_queues for queue in pool.queues)
        return sum(is_closed << bit for bit, is_closed in enumerate(closed))

    def closes(self, inlet: Inlet) -> bool:
        """An inlet without a `job` ignores paused queues, since its messages name their own."""
        is_queue_paused = bool(inlet.job) and inlet.queue in self.flags.paused_queues
        return self.paused or self.flags.down or is_queue_paused
