"""What JSON does to a value: whether it comes back the same, and how large and deep it is."""

import dataclasses
import re
from collections import deque
from collections.abc import Callable, Collection
from datetime import datetime, time
from decimal import Decimal
from functools import partial
from itertools import accumulate

import msgspec

MAX_DEPTH = 100
TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"

_COLLECTIONS = (list, tuple, set, frozenset, deque)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_OF_A_MODEL = ("__dict__", "__pydantic_extra__", "__pydantic_private__")
_TIME_WITHOUT_OFFSET = re.compile(rb'"\d\d:\d\d:[\d.]+"')


def too_deep(data: bytes, limit: int = MAX_DEPTH) -> bool:
    """Looks at the text, since a parser would run out of stack first."""
    if len(data) <= limit or data.count(b"[") + data.count(b"{") <= limit:
        return False
    outside_strings = data.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2]
    brackets = b"".join(outside_strings).translate(None, _NOT_BRACKETS)
    return max(accumulate(1 if each in b"[{" else -1 for each in brackets), default=0) > limit


def room_after(value: object, room: int) -> int:
    """At most so many bytes are left after the value's JSON. It stops once that is below 0.

    A small value that repeats its parts can have JSON that no memory holds.
    """
    for part in parts_of(value):
        if isinstance(part, str | bytes):
            room -= len(part) + 2
        elif isinstance(part, int):
            room -= part.bit_length() // 4 + 1
        else:
            room = room - 1 if part is None or type(part) is float else room_after(part, room - 1)
        if room < 0:
            break
    return room


def parts_of(value: object) -> Collection[object]:
    """What a collection or an object with fields holds."""
    if isinstance(value, dict):
        return [*value, *value.values()]
    if isinstance(value, _COLLECTIONS):
        return value
    return (_fields(value) or {}).values()


def named_parts(value: object) -> dict[str, object]:
    """The parts that have a place, under the names that a message gives them."""
    if isinstance(value, dict):
        return {f".{key}": part for key, part in value.items() if isinstance(key, str)}
    if isinstance(value, list | tuple):
        return {f"[{position}]": part for position, part in enumerate(value)}
    return {f".{name}": part for name, part in (_fields(value) or {}).items()}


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


def first_change(back: object, sent: object) -> tuple[str, object, object]:
    """The path to the innermost part that differs, and that part of each value."""
    if type(back) is type(sent) or (isinstance(back, list) and isinstance(sent, tuple)):
        came = named_parts(back)
        for name, part in named_parts(sent).items():
            if name in came and not same(came[name], part):
                path, back, sent = first_change(came[name], part)
                return name + path, back, sent
    return "", back, sent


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
    if hasattr(value, "__pydantic_fields_set__"):  # Stored keys are digests of this form.
        return type(value).__name__.encode() + each([getattr(value, n, None) for n in _OF_A_MODEL])
    if fields := _fields(value):
        return type(value).__name__.encode() + each(list(fields.values()))
    try:
        return msgspec.json.encode(value, enc_hook=to_json)
    except TypeError:  # Only a default can be unencodable, and it is the same in every call.
        return b"null"


def _has_time_in_named_zone(value: object) -> bool:
    if isinstance(value, time):
        return value.tzinfo is not None and value.utcoffset() is None
    return any(map(_has_time_in_named_zone, parts_of(value)))


def _fields(value: object) -> dict[str, object] | None:
    """The values inside a dataclass, or a class of msgspec, attrs or pydantic. Else None."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    elif isinstance(value, msgspec.Struct):
        names = list(value.__struct_fields__)
    elif hasattr(value, "__attrs_attrs__"):
        names = [field.name for field in value.__attrs_attrs__]
    elif hasattr(value, "__pydantic_fields_set__"):
        tables = (getattr(value, name, None) or {} for name in _OF_A_MODEL)
        return {name: part for table in tables for name, part in table.items()}
    else:
        return None
    return {name: getattr(value, name, None) for name in names}
