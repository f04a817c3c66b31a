"""Python's values as a statement's parameters, which are all sent as text."""

import msgspec

Value = str | bytes | float | list[str] | list[int] | list[float] | None

_encode = msgspec.json.Encoder().encode


class Json(bytes):
    """JSON, in which bytes are base64."""

    @classmethod
    def of(cls, value: object) -> "Json":
        return cls(_encode(value))


def as_parameter(value: Value) -> bytes | None:
    if isinstance(value, str):
        # The text may come from a web request, and a NUL would cut it short.
        return value.replace("\0", "\ufffd").encode(errors="replace")
    if isinstance(value, (int, float)):
        return b"%r" % value
    if isinstance(value, list):
        # JSON quotes numbers and names as an array does: a name has no control characters.
        return b"{%b}" % _encode(value)[1:-1]
    if isinstance(value, Json):
        return bytes(value)
    return None if value is None else b"\\x" + value.hex().encode()
