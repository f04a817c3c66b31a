"""A queued job, in the shapes that it has on its way through a store."""

from typing import Literal

from msgspec import Raw, Struct

PAYLOAD_VERSION = 1
MAX_PAYLOAD = 2**20


class Payload(Struct, omit_defaults=True, gc=False):
    """What a worker needs to run a job. Stores treat its encoding as opaque bytes."""

    v: int
    job: str
    args: list[Raw] = []
    kwargs: dict[str, Raw] = {}
    tries: int | None = None
    backoff: tuple[float, ...] | None = None
    max_crashes: int | None = None
    timeout: float | None = None
    retry_until: float | None = None
    retry_for: float | None = None
    """Only in the template of a scheduled job: it becomes `retry_until` at each enqueue."""
    keep_result: float = 0.0


class NewJob(Struct, frozen=True, omit_defaults=True, gc=False):
    id: str
    queue: str
    payload: bytes
    delay: float = 0.0
    unique: str = ""
    """No other job with this key is accepted while this one waits or runs."""
    gate: str = ""
    """At most `width` jobs with this gate run at once."""
    width: int = 0


class Claim(Struct, frozen=True, gc=False):
    """A job in a worker's hands. Its `id` and `attempt` together name this one claim."""

    id: str
    queue: str
    payload: bytes
    attempt: int
    spent: int = 0
    """Tries used up by exceptions and exceeded limits."""
    crashes: int = 0
    bounces: int = 0
    """Times it was put back by workers that did not know it."""


class Outcome(Struct, frozen=True, gc=False):
    """What becomes of a claim. The counters in `claim` are the ones to store.

    `delivered` is `done` for a message of tickd's own, which the queue's totals leave out.
    """

    claim: Claim
    kind: Literal["done", "again", "failed", "delivered"]
    delay: float = 0.0
    error: str = ""
    traceback: str = ""
    result: bytes = b""
    keep_result: float = 0.0


class Result(Struct, omit_defaults=True):
    value: Raw = Raw(b"null")
    error: str = ""


class Failure(Struct, frozen=True):
    id: str
    queue: str
    payload: bytes
    error: str
    traceback: str
    attempts: int
    failed_at: float


class QueueStats(Struct, frozen=True):
    name: str
    ready: int = 0
    delayed: int = 0
    running: int = 0
    failed: int = 0
    oldest_wait: float = 0.0
    processed_total: int = 0
    failed_total: int = 0


class Sample(Struct, frozen=True):
    """The queues as they stood in one minute."""

    at: float
    queues: list[QueueStats]


def backoff_after(spent: int, backoff: tuple[float, ...]) -> float:
    """The pause after so many failed tries. The last one of the list repeats."""
    return backoff[min(spent, len(backoff)) - 1] if backoff else 0.0
