"""Reading a job's stored payload, which may be damaged or of another release."""

import time
from contextlib import suppress
from typing import Any

import msgspec

from tickd.model.job import PAYLOAD_VERSION, PLAIN_PAYLOAD, Membership, Payload
from tickd.model.json_values import MAX_DEPTH, too_deep

BLANK = Payload(PLAIN_PAYLOAD, "(unreadable)")
_decode = msgspec.json.Decoder(Payload).decode
_decode_fields = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


class BadPayload(Exception):
    pass


class NewerPayload(BadPayload):
    pass


class _Version(msgspec.Struct):
    v: int


def read_payload(data: bytes) -> Payload:
    try:
        try:
            payload = _decode(data)
            version = payload.v
        except msgspec.ValidationError:
            if (version := msgspec.json.decode(data, type=_Version).v) <= PAYLOAD_VERSION:
                raise
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise BadPayload(f"the stored payload cannot be decoded: {error}") from None
    if version > PAYLOAD_VERSION:
        raise NewerPayload(
            f"the payload has format {version}, newer than the {PAYLOAD_VERSION} that this tickd "
            "knows; upgrade the workers"
        )
    return payload


def payload_or_blank(data: bytes) -> Payload:
    try:
        return read_payload(data)
    except BadPayload:
        return BLANK


def marked_alone(data: bytes) -> bytes:
    """The rest stays as it is, also the fields that only a newer release knows."""
    with suppress(ValueError, RecursionError, msgspec.DecodeError):
        return msgspec.json.encode(_decode_fields(data) | {"alone": True})
    return data


def marked_afresh(data: bytes) -> bytes:
    """A job that does not say which options its dispatch set has to keep them all."""
    with suppress(ValueError, RecursionError, msgspec.DecodeError):
        if "own" in (fields := _decode_fields(data)):
            return msgspec.json.encode(fields | {"afresh": True})
    return data


def from_template(template: bytes, membership: Membership | None = None) -> bytes:
    """For a job that is queued now. It too keeps the fields of a newer release."""
    fields: dict[str, Any] = _decode_fields(template)
    if "retry_for" in fields:
        fields["retry_until"] = time.time() + float(bytes(fields.pop("retry_for")))
    if membership:
        fields |= {"v": max(int(bytes(fields["v"])), PAYLOAD_VERSION), "in": membership}
    return msgspec.json.encode(fields)


def plain_arguments(payload: Payload) -> tuple[list[Any], dict[str, Any]]:
    """The arguments as JSON has them, for when their types are unknown or do not fit."""

    def plain(data: msgspec.Raw) -> Any:
        # An older release may have stored more levels than those who show them have stack for.
        if not too_deep(bytes(data), 2 * MAX_DEPTH):
            with suppress(ValueError, RecursionError, msgspec.DecodeError):
                return msgspec.json.decode(data)
        return bytes(data).decode(errors="replace")

    return list(map(plain, payload.args)), {k: plain(v) for k, v in payload.kwargs.items()}


def arguments_text(payload: Payload) -> str:
    """As in a call, with each value in JSON: `7, "draft", urgent=true`."""
    keywords = (b"%b=%b" % (name.encode(), bytes(raw)) for name, raw in payload.kwargs.items())
    return b", ".join([*map(bytes, payload.args), *keywords]).decode(errors="replace")
