"""What JSON does to a value: whether it comes back the same, and how deep it is nested."""

import dataclasses
import re
from collections.abc import Callable, Iterable
from datetime import datetime, time
from decimal import Decimal
from functools import partial
from itertools import accumulate

import msgspec

MAX_DEPTH = 100
TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"

_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_TIME_WITHOUT_OFFSET = re.compile(rb'"\d\d:\d\d:[\d.]+"')


def too_deep(data: bytes, limit: int = MAX_DEPTH) -> bool:
    """Looks at the text, since a parser would run out of stack first."""
    if len(data) <= limit or data.count(b"[") + data.count(b"{") <= limit:
        return False
    outside_strings = data.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2]
    brackets = b"".join(outside_strings).translate(None, _NOT_BRACKETS)
    return max(accumulate(1 if each in b"[{" else -1 for each in brackets), default=0) > limit


def same(back: object, sent: object) -> bool:
    """Equal, or unequal only by a quirk of `==`. A list passes for a tuple."""
    if back == sent:
        return True
    if isinstance(sent, list | tuple) and isinstance(back, list | tuple):
        return len(back) == len(sent) and all(map(same, back, sent))
    if isinstance(sent, dict) and isinstance(back, dict):
        return back.keys() == sent.keys() and all(same(back[key], sent[key]) for key in sent)
    if isinstance(sent, set | frozenset) and isinstance(back, set | frozenset):
        return same(sorted(back, key=in_order), sorted(sent, key=in_order))
    if type(back) is not type(sent):
        return False
    if isinstance(sent, datetime) and isinstance(back, datetime):
        # In the hour that a clock change repeats, a time equals none in another zone.
        return back.isoformat() == sent.isoformat()
    if isinstance(sent, Decimal):
        return str(back) == str(sent)  # NaN
    fields = _fields(sent)
    return fields is not None and same(_fields(back), fields)


def changed_field(back: object, sent: object) -> str:
    """For a message: the name of the field that differs, if the value is a pydantic model."""
    if type(back) is type(sent) and hasattr(sent, "__pydantic_fields_set__"):
        for name in (*vars(sent), *(getattr(sent, "__pydantic_private__", None) or ())):
            if not same(getattr(back, name, None), getattr(sent, name)):
                return str(name)
    return ""


def loses_a_zone(value: object, data: bytes) -> bool:
    """A `time` in a named zone has no offset to store, yet equals the same time without a zone."""
    return bool(_TIME_WITHOUT_OFFSET.search(data)) and _has_time_in_named_zone(value)


def in_order(value: object, to_json: Callable[[object], object] = str) -> bytes:
    """Equal values give equal bytes, whatever the order of their keys and members."""
    each = partial(in_order, to_json=to_json)
    if isinstance(value, dict):
        return b"{%b}" % b",".join(sorted(map(each, value.items())))
    if isinstance(value, set | frozenset):
        return b"[%b]" % b",".join(sorted(map(each, value)))
    if isinstance(value, list | tuple):
        return b"[%b]" % b",".join(map(each, value))
    if fields := _fields(value):
        return type(value).__name__.encode() + each(fields)
    try:
        return msgspec.json.encode(value, enc_hook=to_json)
    except TypeError:  # Only a default can be unencodable, and it is the same in every call.
        return b"null"


def _has_time_in_named_zone(value: object) -> bool:
    if isinstance(value, time):
        return value.tzinfo is not None and value.utcoffset() is None
    parts: Iterable[object]
    if isinstance(value, dict):
        parts = [*value, *value.values()]
    elif isinstance(value, list | tuple | set | frozenset):
        parts = value
    else:
        parts = _fields(value) or ()
    return any(map(_has_time_in_named_zone, parts))


def _fields(value: object) -> list[object] | None:
    """The values inside a dataclass, or a class of msgspec, attrs or pydantic. Else None."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    elif isinstance(value, msgspec.Struct):
        names = list(value.__struct_fields__)
    elif hasattr(value, "__attrs_attrs__"):
        names = [field.name for field in value.__attrs_attrs__]
    elif hasattr(value, "__pydantic_fields_set__"):
        kept = ("__dict__", "__pydantic_extra__", "__pydantic_private__")
        return [getattr(value, name, None) for name in kept]
    else:
        return None
    return [getattr(value, name, None) for name in names]
