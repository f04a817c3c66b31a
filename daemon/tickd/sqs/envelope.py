"""A job as the body of a message.

The stores trust what they are given, and anyone may have sent a message. So every field is checked
that a store, or the settling of the job, could stumble over.
"""

import time
from datetime import UTC, datetime
from typing import Annotated

import msgspec
from msgspec import Meta, Raw, Struct

from tickd.model.job import NewJob
from tickd.model.units import DAY

ENVELOPE_VERSION = 1

_Count = Annotated[int, Meta(ge=0, le=10**9)]
_Seconds = Annotated[float, Meta(ge=0, le=100 * 366 * DAY)]
_Delay = Annotated[float, Meta(ge=0)]
_Name = Annotated[str, Meta(max_length=200, pattern=r"\A[^\x00-\x1f]*\Z")]
_LATEST_DUE = datetime(9999, 12, 30, tzinfo=UTC).timestamp()
_UNREADABLE = (msgspec.DecodeError, RecursionError)


class BadEnvelope(ValueError):
    pass


class _Envelope(Struct, omit_defaults=True):
    tickd: int
    id: Annotated[str, Meta(pattern=r"\A[0-9a-f]{24}\Z")]
    queue: Annotated[str, Meta(max_length=200, pattern=r"\A[^\x00-\x1f,]+\Z")]
    payload: Raw
    delay: _Delay = 0
    unique: _Name = ""
    gate: _Name = ""
    width: _Count = 0
    rate: _Count = 0
    period: _Seconds = 0
    debounce: _Name = ""
    longest_delay: _Delay = 0
    hidden: bool = False


_JOB_FIELDS = [name for name in _Envelope.__struct_fields__ if name not in ("tickd", "payload")]


class _Mark(Struct):
    tickd: int
    payload: Raw


class _Terms(Struct):
    """The fields of a payload that must be checked here. A worker checks the rest."""

    job: _Name
    tries: _Count | None = None
    max_crashes: _Count | None = None
    backoff: tuple[_Seconds, ...] | None = None
    backoff_up_to: _Seconds | None = None
    timeout: _Seconds | None = None
    expires: _Seconds | None = None
    keep_result: _Seconds = 0
    membership: None = msgspec.field(default=None, name="in")


def pack(job: NewJob) -> str:
    fields = {name: value for name in _JOB_FIELDS if (value := getattr(job, name))}
    body = msgspec.json.encode(_Envelope(ENVELOPE_VERSION, payload=Raw(job.payload), **fields))
    # Of all that JSON leaves unescaped, SQS refuses only these two.
    return body.decode().replace("\ufffe", r"\ufffe").replace("\uffff", r"\uffff")


def unpack(body: str) -> NewJob | None:
    """None if the body is not a tickd job. Raises `BadEnvelope` if it is one that is damaged."""
    try:
        version = msgspec.json.decode(body, type=_Mark).tickd
    except _UNREADABLE:
        return None
    if version > ENVELOPE_VERSION:
        raise BadEnvelope(
            f"it has format {version}, newer than the {ENVELOPE_VERSION} that this tickd knows"
        )
    try:
        envelope = msgspec.json.decode(body, type=_Envelope)
        terms = msgspec.json.decode(envelope.payload, type=_Terms)
    except _UNREADABLE as error:
        raise BadEnvelope(str(error)) from None
    job = NewJob(payload=bytes(envelope.payload), **{f: getattr(envelope, f) for f in _JOB_FIELDS})
    if terms.job.startswith("tickd:"):
        raise BadEnvelope("it names one of tickd's own messages")
    if time.time() + max(job.delay, job.longest_delay) > _LATEST_DUE:
        raise BadEnvelope("its delay ends after the last date that there is")
    if not _has_sound_limits(job):
        raise BadEnvelope("its limits contradict each other")
    return job


def _has_sound_limits(job: NewJob) -> bool:
    """Whether the limits are a combination that a dispatch could have made."""
    if job.rate and not (job.gate and job.period and job.hidden):
        return False
    if job.debounce and (job.unique or not job.hidden or job.longest_delay < job.delay):
        return False
    return bool(job.gate) == bool(job.width)
