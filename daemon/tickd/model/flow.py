"""A chain or batch as a store has it: four counts, and bytes that it does not read."""

import time

import msgspec
from msgspec import Struct
from msgspec.structs import astuple

from tickd.model.job import NewJob

# The kinds of parts that a store writes by itself. A member's id completes the key.
RESULT, FAILED, STOPPED = "result:", "failed:", "stopped:"

REVIVABLE = b',"revivable":true}'
"""How the result of a job ends that another job's failure has cancelled."""


def revivable(result: bytes) -> bytes:
    return result.removesuffix(b"}") + REVIVABLE


def stopped_job(flow: str, job_id: str, part: bytes) -> NewJob:
    """A `STOPPED` part has the job's queue, limits and due on one line, and then its payload."""
    head, _, payload = part.partition(b"\n")
    queue, gate, width, rate, period, due = msgspec.json.decode(head)
    delay = max(due - time.time(), 0.0)
    return NewJob(
        job_id, queue, payload, delay, "", gate, width, rate, period, flow=flow, hidden=True
    )


class Counts(Struct, frozen=True, omit_defaults=True, gc=False):
    """A flow's members, or a change in their numbers. Those that have succeeded are the rest."""

    total: int = 0
    pending: int = 0
    failed: int = 0
    cancelled: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.total + other.total,
            self.pending + other.pending,
            self.failed + other.failed,
            self.cancelled + other.cancelled,
        )

    def __mul__(self, factor: int) -> "Counts":
        return Counts(*(count * factor for count in astuple(self)))

    @property
    def unsuccessful(self) -> int:
        return self.failed + self.cancelled

    @property
    def stage(self) -> tuple[int, bool, bool]:
        """A flow falls due whenever this changes."""
        return self.total, self.pending > 0, self.unsuccessful > 0


ENDINGS = {
    "done": Counts(pending=-1),
    "failed": Counts(pending=-1, failed=1),
    "expired": Counts(pending=-1, failed=1),
    "cancelled": Counts(pending=-1, cancelled=1),
}
"""How a job's end is counted."""


class StoredFlow(Struct, frozen=True):
    id: str
    state: bytes
    version: int
    is_due: bool
    counts: Counts


class FlowUpdate(Struct, frozen=True, omit_defaults=True):
    id: str
    counts: Counts = Counts()
    """These are added."""
    parts: dict[str, bytes | None] = {}
    """None removes one. With a `STOPPED` part goes its job's result, since the job is revived."""
    state: bytes = b""
    """If set, the flow is made if it is new, and `due_in` says when it is next due."""
    due_in: float | None = None


class FlowChange(Struct, frozen=True, omit_defaults=True):
    """All or nothing, and only if the flow of the first update still has this `version`.

    Version 0 is that of a flow that does not exist. Without a version, that flow must have pending
    members, and none of the update's parts.
    """

    version: int | None
    updates: list[FlowUpdate]
    jobs: list[NewJob] = []
    removes: bool = False
    """Whether to remove the first update's flow, with all its parts."""

    @property
    def size(self) -> int:
        """About how many bytes it stores."""
        parts = (part for update in self.updates for part in (update.state, *update.parts.values()))
        return sum(map(len, filter(None, parts))) + sum(len(job.payload) for job in self.jobs)

    def __repr__(self) -> str:
        """Error reporters send a frame's variables, and the jobs' arguments may be secret."""
        return f"<FlowChange of {self.updates[0].id}>"
