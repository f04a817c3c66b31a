"""The job that a message stands for."""

import time
from types import NoneType, UnionType
from typing import Annotated, Any, NewType, Union, get_args, get_origin

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from tickd.app.arguments import Codec
from tickd.app.job import job_named
from tickd.model.config import Inlet
from tickd.model.errors import BadArguments, describe
from tickd.model.ids import new_id
from tickd.model.job import PAYLOAD_VERSION, NewJob, Payload
from tickd.model.json_values import TOO_DEEP, too_deep
from tickd.model.text import printable, shorten
from tickd.sqs.envelope import BadEnvelope, unpack
from tickd.sqs.message import Message

UNREADABLE = "tickd:sqs-message"
HEADER = "sqs"

_encode = msgspec.json.encode


class Unreadable(Exception):
    pass


def job_for(message: Message, inlet: Inlet) -> tuple[NewJob, str]:
    """The message's job, and a key that every copy of the message shares.

    For a tickd job the key is the job's id, since a sender that repeats a call makes a message with
    a new id.
    """
    try:
        job, key = parse_message(message, inlet)
        return _with_wait_counted(job, message.waited(time.time())), key
    except BaseException as error:  # The app's validators and listeners may even call `exit`.
        reason = str(error) if isinstance(error, Unreadable) else describe(error)
        return _unreadable(message, inlet, reason), message.id


def parse_message(message: Message, inlet: Inlet) -> tuple[NewJob, str]:
    try:
        sent = unpack(message.body)
    except BadEnvelope as error:
        raise Unreadable(f"the message is a tickd job that cannot be read: {error}") from None
    return (sent, sent.id) if sent else (_with_body(message, inlet), message.id)


def _with_body(message: Message, inlet: Inlet) -> NewJob:
    if not inlet.job:
        raise Unreadable(f'the message is not a tickd job, and [sqs.{inlet.name}] has no "job"')
    try:
        job = job_named(inlet.job)
        codec = job._signature().only_argument()
        data, value = _argument(message.body, codec)
        if job._options.unique or job._options.key:
            codec.encode(value)  # Keys are made from this form, which must not mask a secret.
    except BadArguments as error:
        raise Unreadable(str(error)) from None
    queue, headers = _queue_of(inlet), job._options.headers | _headers(message)
    job = job._with(replace(job._options, queue=queue, headers=headers))
    return job._prepare([((value,), {})], encoded=[data])[0]


def _argument(body: str, codec: Codec) -> tuple[Raw, Any]:
    """The argument to store, and its value.

    The body is stored whole, so that a failed job still has the fields that the type leaves out.
    """
    kind = _bare(codec.annotation)
    as_text = Raw(_encode(body.encode() if kind in (bytes, bytearray) else body))
    if kind in (Any, str, bytes, bytearray):
        return as_text, codec.decode(as_text)
    if too_deep(text := body.removeprefix("\ufeff").encode()):
        raise BadArguments(f"{codec.title} {TOO_DEEP}")
    try:
        data = Raw(msgspec.json.format(text, indent=-1))
        return data, codec.decode(data)
    except (msgspec.DecodeError, BadArguments) as error:
        fault = error if isinstance(error, BadArguments) else f"{codec.title} needs JSON: {error}"
    try:  # As for a UUID, a date or a path.
        return as_text, codec.decode(as_text)
    except BadArguments:
        raise BadArguments(fault) from None


def _bare(annotation: Any) -> Any:
    """The annotation without `| None`, `Annotated` and `NewType`."""
    origin, parts = get_origin(annotation), [p for p in get_args(annotation) if p is not NoneType]
    if origin is Annotated or (origin in (Union, UnionType) and len(parts) == 1):
        return _bare(parts[0])
    return _bare(annotation.__supertype__) if isinstance(annotation, NewType) else annotation


def _with_wait_counted(job: NewJob, waited: float) -> NewJob:
    """Count the time in SQS towards `delay` and `expires`.

    A debounce starts only now, or the messages of a backlog would not replace each other.
    """
    late = waited - job.delay
    if not job.debounce:
        job = replace(job, delay=max(-late, 0.0))
    if late <= 0:
        return job
    fields: dict[str, Any] = msgspec.json.decode(job.payload, type=dict[str, Raw])
    if not (expires := msgspec.json.decode(fields.pop("expires", b"null"))):
        return job
    fields["expires_at"] = time.time() + expires - late
    if expires > late:
        fields["expires"] = expires - late
    return replace(job, payload=_encode(fields))


def _unreadable(message: Message, inlet: Inlet, reason: str) -> NewJob:
    facts = {"inlet": inlet.name, "reason": shorten(printable(reason), 2000)}
    payload = Payload(PAYLOAD_VERSION, UNREADABLE, [Raw(_encode(message.body))], tries=1)
    payload.kwargs = {name: Raw(_encode(value)) for name, value in facts.items()}
    payload.headers = _headers(message)
    return NewJob(new_id(), _queue_of(inlet), _encode(payload))


def _queue_of(inlet: Inlet) -> str:
    """A table without a `job` always has a queue, and an inlet does not start without its job."""
    return inlet.queue or job_named(inlet.job)._options.queue


def _headers(message: Message) -> dict[str, Any]:
    return {HEADER: {"id": message.id, "sent": message.sent, "attributes": message.attributes}}
