"""For `tickd check`: annotations that no argument or result can satisfy."""

from collections.abc import Iterator

from msgspec import inspect as types

from tickd.app.arguments import Codec, Signature
from tickd.app.other_types import can_come_back

_HOLDERS = ("type", "types", "item_type", "item_types", "key_type", "value_type")


def unusable_types(signature: Signature, keeps_result: bool) -> Iterator[str]:
    for codec in signature.required() + [signature.result] * keeps_result:
        if codec.flaw:
            yield f"{codec.title} can only be plain JSON, since {codec.flaw}"
        elif kind := _first_unusable(codec):
            why = "which JSON cannot hold; use an id, a string or a dataclass"
            yield f"{codec.title} needs the type {kind.__name__}, {why}"


def _first_unusable(codec: Codec) -> type | None:
    try:
        pending = [types.type_info(codec.annotation)]
    except TypeError:  # Only pydantic reads this annotation, such as a union of models.
        return None
    seen = set()
    while pending:
        if id(kind := pending.pop()) in seen:
            continue
        seen.add(id(kind))
        if isinstance(kind, types.CustomType) and not can_come_back(kind.cls):
            return kind.cls
        pending += [field.type for field in getattr(kind, "fields", ()) if field.required]
        for held in (getattr(kind, name, ()) for name in _HOLDERS):
            pending += held if isinstance(held, tuple) else [held]
    return None
