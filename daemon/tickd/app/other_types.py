"""The types that msgspec leaves to us: paths, subclasses of `str`, and pydantic's and numpy's.

Nothing is imported for them: a value can be of a library's type only if the app has loaded it.
"""

import inspect
import sys
import typing
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Any

import msgspec
from msgspec import Raw


def to_json(value: Any) -> object:
    if isinstance(value, str):
        return str.__str__(value)  # `str()` of Django's safe strings returns the same object.
    if _is_path(type(value)):
        return str(value)
    if (numpy := sys.modules.get("numpy")) and isinstance(value, numpy.number | numpy.bool_):
        if value.dtype.kind in "biuf" and type(number := value.item()) in (bool, int, float):
            return number
    elif _is_pydantic_type(type(value)):
        unset = _left_at_default(value)
        dump = _adapter(type(value)).dump_json
        return Raw(
            dump(value, by_alias=not _by_name(), round_trip=True, exclude=unset, warnings=False)
        )
    raise TypeError(f"the type {type(value).__name__} is not supported")


def from_json(kind: type, value: object) -> object:
    """Convert to `kind`. For an unknown type, return the value for msgspec to accept or refuse."""
    if _is_pydantic_type(kind):
        return by_pydantic(kind, msgspec.json.encode(value))
    if isinstance(value, str) and isinstance(kind, type) and _is_textual(kind):
        return kind(value)
    return value


def by_pydantic(annotation: Any, data: bytes | Raw) -> Any:
    try:
        return _adapter(annotation).validate_json(bytes(data), **_by_name())
    except sys.modules["pydantic_core"].ValidationError as error:
        first = error.errors()[0]  # Its own text quotes the input, which may be a secret.
        place = ".".join(map(str, first["loc"]))
        raise msgspec.ValidationError(f"{place}: " * bool(place) + first["msg"]) from None


def mentions_marker(annotation: Any) -> bool:
    """Whether it has a type such as `EmailStr`, whose values are not instances of it.

    msgspec would refuse those values.
    """
    return _mentions(annotation, _is_marker)


def mentions_pydantic(annotation: Any) -> bool:
    return _mentions(annotation, _is_pydantic_type)


def mentions_pydantic_or_path(annotation: Any) -> bool:
    """Whether decoding this type needs this module."""
    return mentions_pydantic(annotation) or _mentions(annotation, _is_path)


def _mentions(annotation: Any, is_sought: Callable[[Any], bool]) -> bool:
    parts = typing.get_args(annotation)
    return is_sought(annotation) or any(_mentions(part, is_sought) for part in parts)


def _is_marker(kind: Any) -> bool:
    return _is_pydantic_type(kind) and str(kind.__module__).startswith("pydantic.")


def _is_textual(kind: type) -> bool:
    return issubclass(kind, str) or _is_path(kind)


def _is_path(kind: object) -> bool:
    pathlib = sys.modules.get("pathlib")
    return pathlib is not None and isinstance(kind, type) and issubclass(kind, pathlib.PurePath)


def _is_pydantic_type(kind: object) -> bool:
    return "pydantic" in sys.modules and hasattr(kind, "__get_pydantic_core_schema__")


@cache
def _by_name() -> dict[str, bool]:
    """Arguments that make pydantic read fields by name, which it can from 2.11.

    Names are safer than aliases, since an alias may apply only to reading or only to writing.
    """
    takes = inspect.signature(sys.modules["pydantic"].TypeAdapter.validate_json).parameters
    return {"by_name": True, "by_alias": True} if "by_name" in takes else {}


def _adapter(annotation: Any) -> Any:
    try:
        return _cached_adapter(annotation)
    except TypeError:  # Its metadata cannot be hashed.
        return _cached_adapter.__wrapped__(annotation)


@cache
def _cached_adapter(annotation: Any) -> Any:
    return sys.modules["pydantic"].TypeAdapter(annotation)


def _left_at_default(value: Any) -> dict[Any, Any]:
    """The fields to leave out, so that `exclude_unset` means the same in the job.

    One from a `default_factory` stays in, since a worker would make another; and so does a
    `Literal`, which may tell the members of a union apart.
    """
    left: dict[Any, Any] = {}
    if hasattr(value, "model_fields_set"):
        parts = [(name, getattr(value, name, None)) for name in type(value).model_fields]
        for (name, part), field in zip(parts, type(value).model_fields.values(), strict=True):
            is_tag = typing.get_origin(field.annotation) is typing.Literal
            if name not in value.model_fields_set and part == field.default and not is_tag:
                left[name] = True
    elif isinstance(value, dict):
        parts = list(value.items())
    else:
        parts = list(enumerate(value)) if isinstance(value, list | tuple | deque) else []
    return {key: inner for key, part in parts if (inner := _left_at_default(part))} | left
