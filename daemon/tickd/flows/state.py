"""A flow that has started: the state that it stores beside its counts, and its parts.

A chain has one pending member at a time, so its `total` is the number of links that have started.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

import msgspec
from msgspec import Struct

from tickd.model.flow import Counts, StoredFlow
from tickd.model.job import Membership, StoredJob
from tickd.stores.contract import Flows

FORMAT = 2
PLAIN_FORMAT = 1
"""The format of any flow that is not being started in pieces, so that 0.2.0 can advance it."""

# The keys of parts start with one of these, or with `RESULT`, `FAILED` or `STOPPED`.
LINK = "link:"
"""Followed by a position: a link that has not started."""
PASSED = "passed:"
"""Followed by its id: an earlier link that is a flow, and whose callbacks may yet fail."""
CALLBACK = "callback:"
"""Followed by a name: a callback that has not been queued."""
MEMBERS = "members:"
"""Followed by the page's first id: a page of a batch's members."""
PIECE = "piece:"
"""Followed by the id of a large link or callback, and a number: a piece that is not stored yet."""
ADDED = "added:"
"""Followed by a member's id and its first new member's: digests of the calls that it added."""

Outcome = Literal["running", "done", "failed", "cancelled"]


class Member(Struct, frozen=True, array_like=True, gc=False):
    """A member or link that has started. `job` and `queue` are those of the job `first`."""

    id: str
    first: str
    """The id of its first job, which is `id` for a call. Empty if it starts with a batch."""
    job: str = ""
    queue: str = ""
    has_result: bool = True

    @property
    def is_flow(self) -> bool:
        return self.first != self.id


class Starting(Struct, frozen=True):
    """How far a flow has got that is started in pieces."""

    kept_by: str
    """The flow whose parts the pieces are."""
    pieces: int
    done: int = 0
    previous: tuple[str, str] | None = None


class State(Struct, frozen=True, omit_defaults=True):
    v: int
    kind: Literal["chain", "batch"]
    membership: Membership
    """This flow's own place in the flows around it."""
    outcome: Outcome = "running"
    """The outcome that the enclosing flow has counted."""
    ended_at: float = 0.0
    starting: Starting | None = None
    stall: str = ""
    """Why the last attempt to advance it has failed."""
    is_going: bool = False
    """Whether its parts are being removed. It counts as gone, as its results are not whole."""
    was_resumed: bool = False
    is_cancelled: bool = False
    is_revivable: bool = False
    """Whether it was cancelled only by a failure in a batch around it."""
    stopped_up_to: str = ""
    """The last page of members that has been cancelled."""
    stopped_total: int = 0
    """How many members the flow had when its first page was cancelled."""

    links: int = 0
    link: Member | None = None
    """The last link that has started."""

    allow_failures: bool = False
    callbacks: tuple[str, ...] = ()
    """The names of the callbacks that have not been queued."""
    queued: tuple[str, ...] = ()
    """The ids of the callbacks that have been queued."""


ALL_PAGES = "~"


class Flow(NamedTuple):
    id: str
    version: int
    counts: Counts
    state: State

    @property
    def parent(self) -> str:
        return self.state.membership.flow

    @property
    def outcome(self) -> Outcome:
        """A flow counts as ended only once the change that follows its last job is stored."""
        return "running" if self.counts.pending else self.state.outcome

    @property
    def is_cancelled_by_hand(self) -> bool:
        return self.state.is_cancelled and not self.state.is_revivable

    @property
    def is_stopped(self) -> bool:
        """Whether it is to start no more members."""
        has_failed = self.counts.unsuccessful > 0 and not self.state.allow_failures
        return self.state.is_cancelled or has_failed

    @property
    def is_stopping(self) -> bool:
        """Whether some of its members are still to be cancelled."""
        is_through = (self.state.stopped_up_to, self.state.stopped_total) == (
            ALL_PAGES,
            self.counts.total,
        )
        return self.is_stopped and self.counts.pending > 0 and not is_through


class JobLookup(Protocol):
    def find(self, job_id: str) -> StoredJob | None: ...

    def cancel(
        self, results: Mapping[str, bytes], keep: float, only_unstarted: bool = False
    ) -> list[str]: ...


class FlowStore(Protocol):
    """The part of a store that flows use, so that tests can stand in for it."""

    @property
    def flows(self) -> Flows: ...

    @property
    def lookup(self) -> JobLookup: ...


encode = msgspec.json.Encoder().encode
decode_members = msgspec.json.Decoder(list[Member]).decode
decode_state = msgspec.json.Decoder(State).decode


def decode_flow(stored: StoredFlow) -> Flow:
    """Raises `DecodeError` if it is damaged, or of a newer release."""
    state = decode_state(stored.state)
    if state.v > FORMAT:
        raise msgspec.DecodeError(f"it has format {state.v}, and needs a newer tickd")
    return Flow(stored.id, stored.version, stored.counts, state)


def readable(stored: StoredFlow) -> Flow | None:
    try:
        return decode_flow(stored)
    except msgspec.DecodeError:
        return None


def read_flows(flows: Flows, ids: Sequence[str]) -> list[Flow]:
    found = map(readable, flows.read(ids) if ids else ())
    return [flow for flow in found if flow and not flow.state.is_going]


def read_flow(flows: Flows, flow_id: str) -> Flow | None:
    return next(iter(read_flows(flows, [flow_id])), None) if flow_id else None


def with_ancestors(flows: Flows, flow: Flow | None) -> Iterator[Flow]:
    while flow:
        yield flow
        flow = read_flow(flows, flow.parent)


def read_part(flows: Flows, flow_id: str, key: str) -> bytes:
    """The part's value, or empty bytes if there is no such part."""
    return dict(flows.parts(flow_id, key)).get(key, b"")


def read_parts(flows: Flows, flow_id: str, prefix: str, page: int) -> Iterator[tuple[str, bytes]]:
    after = ""
    while parts := flows.parts(flow_id, prefix, after, page):
        yield from parts
        if len(parts) < page:
            return
        after = parts[-1][0]


def link_key(position: int) -> str:
    return f"{LINK}{position:07}"


def piece_key(flow_id: str, number: int) -> str:
    return f"{PIECE}{flow_id}:{number:07}"
