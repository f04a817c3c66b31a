"""A queued job, in the shapes that it has on its way through a store."""

from typing import Any, Literal

from msgspec import Raw, Struct, field
from msgspec.structs import replace

PAYLOAD_VERSION = 2
PLAIN_PAYLOAD = 1
"""The version of a job that needs nothing new, so that 0.1.0 runs it. Any other it puts back."""
MAX_PAYLOAD = 2**20
STEP = "step:"
"""With a step's name, the field of the job's record that has its result."""


class Membership(Struct, frozen=True, omit_defaults=True, gc=False):
    """What a job knows of the chains and batches around it. It is short, as rows should be."""

    flow: str = ""
    """The one that counts it. A callback has none."""
    other_batch: str | None = None
    """Its `batch`, unless that is its `flow`."""
    is_callback: bool = False
    previous: tuple[str, str] | None = None
    """The chain, and the key of its part, that has the result of the link before."""
    previous_result: bytes = b""
    """A copy of that part, unless many jobs would each need one."""

    @property
    def batch(self) -> str:
        """The nearest one, or the one whose callback it is."""
        return self.flow if self.other_batch is None else self.other_batch

    def as_link_of(self, chain: str) -> "Membership":
        """For the links of a chain that has this one."""
        return replace(self, flow=chain, other_batch=self.batch)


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
    """Only in a template, of a scheduled job or a flow's: it becomes `retry_until` when queued."""
    keep_result: float = 0.0
    trace: dict[str, dict[str, str]] | None = None
    """For each telemetry library, the headers that name the dispatching request."""
    has_rate: bool = False
    alone: bool = False
    """Set once it has shared a worker with trouble that it may have caused."""
    own: Raw = Raw()
    """The options that its dispatch set itself, by name. 0.2.0 did not record them."""
    afresh: bool = False
    """Set when it fails, or its flow is resumed: the next worker gives it today's options."""
    follows: Raw = Raw()
    """Set in a follow-up, which a worker hands over instead of running; see app/follow_ups.py."""

    # These need version 2.
    headers: dict[str, Any] | None = None
    retry_on: tuple[str, ...] | None = None
    backoff_up_to: float | None = None
    """With this, `backoff` doubles."""
    expires: float | None = None
    expires_at: float | None = None
    membership: Membership | None = field(default=None, name="in")

    def __repr__(self) -> str:
        """Error reporters send a frame's variables, and arguments and headers may be secret."""
        return f"<Payload of {self.job}>"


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
    rate: int = 0
    """At most so many jobs with this gate start in any `period`."""
    period: float = 0.0
    debounce: str = ""
    """If the last job with this key has not been claimed, this one takes its place and id."""
    longest_delay: float = 0.0
    """How long after the first such job the one in its place is due, at the latest."""
    flow: str = ""
    """The flow that counts its end."""
    hidden: bool = False
    """Kept where 0.1.0 does not look, since 0.1.0 would break its flow or its limit."""
    is_parked: bool = False
    """Whether it starts out parked: a hidden job behind another of its gate in the same push."""


def parked_behind_first(jobs: list[NewJob]) -> list[NewJob]:
    """Park all but the first job of each gate, so that they never hold up another key's jobs."""
    leaders: dict[tuple[str, str, bool], str] = {}

    def is_behind(job: NewJob) -> bool:
        # A unique job cannot be the first, since the store may drop it as a duplicate.
        if not (job.gate and job.hidden) or job.delay or job.unique:
            return False
        return leaders.setdefault((job.queue, job.gate, job.rate > 0), job.id) != job.id

    return [replace(job, is_parked=True) if is_behind(job) else job for job in jobs]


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
    place: int = 0
    """Which of its worker's places holds it."""
    due: float = 0.0
    """By the store's clock."""
    flow: str = ""

    @property
    def is_first_start(self) -> bool:
        return self.attempt - 1 <= self.bounces

    def __repr__(self) -> str:
        """Without the payload, which may have secrets that an error reporter would send."""
        return f"<Claim {self.id}, attempt {self.attempt}, at place {self.place} from {self.queue}>"


OutcomeKind = Literal["done", "again", "returned", "failed", "cancelled", "expired", "delivered"]


class Outcome(Struct, frozen=True, gc=False):
    """What becomes of a claim. The counters in `claim` are the ones to store.

    `again` and `failed` also store the claim's payload. `returned` undoes the claim: the job keeps
    its turn, and the attempt is not counted. The last three kinds end a job and stay out of its
    queue's totals; `delivered` is for a message of tickd's own.
    """

    claim: Claim
    kind: OutcomeKind
    delay: float = 0.0
    error: str = ""
    traceback: str = ""
    result: bytes = b""
    keep_result: float = 0.0
    record: dict[str, bytes] | None = None
    """Fields to write to the job's record."""
    renewed: NewJob | None = None
    """With `returned`: the queue, payload and limits that the job has from now on."""

    @property
    def is_plainly_done(self) -> bool:
        """Nothing is left of the job, which lets a store take a short way."""
        return self.kind == "done" and not (self.keep_result or self.record)

    @property
    def never_started(self) -> bool:
        """Such a claim does not count towards a rate."""
        return self.kind in ("returned", "expired")


class Result(Struct, omit_defaults=True):
    """How a job ended. 0.1.0 writes only the first two fields."""

    value: Raw = Raw(b"null")
    error: str = ""
    state: str = ""
    job: str = ""
    queue: str = ""
    attempt: int = 0
    at: float = 0.0


StoredState = Literal["delayed", "ready", "running", "failed", "ended"]


class StoredJob(Struct, frozen=True):
    """A job wherever it is. Of one that has `ended`, there is only its `result` and `record`."""

    id: str
    state: StoredState
    queue: str = ""
    payload: bytes = b""
    attempt: int = 0
    """How many claims it has had."""
    bounces: int = 0
    due: float = 0.0
    waited: float = 0.0
    """How long ago it was due, by the store's clock."""
    error: str = ""
    result: bytes = b""
    record: dict[str, bytes] = {}


class Failure(Struct, frozen=True):
    id: str
    queue: str
    payload: bytes
    error: str
    traceback: str
    attempts: int
    failed_at: float


class QueueStats(Struct, frozen=True, omit_defaults=True):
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
