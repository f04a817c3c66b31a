"""The types that msgspec leaves to us: paths, subclasses of `str`, and pydantic's and numpy's.

Nothing is imported for them: a value can be of a library's type only if the app has loaded it.
"""

import dataclasses
import sys
import typing
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

import msgspec
from msgspec import Raw

from tickd.model.functions import signature_of
from tickd.model.json_values import parts_of

Decoder = Callable[[bytes | Raw], Any]

_JSON_VALUES: tuple[object, ...] = ("", 0, 0.0, [], {})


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
    with _pydantics_error_explained():
        return _adapter(annotation).validate_json(bytes(data), **_by_name())


def validating(annotation: Any, decode: Decoder) -> Decoder:
    """Let pydantic check its dataclasses, which msgspec would fill in like any other."""
    if "pydantic" not in sys.modules:
        return decode
    kinds = list(_kinds_in(annotation, []))
    if not any(map(_is_pydantic_dataclass, kinds)):
        return decode
    # msgspec writes bytes in base64, which pydantic would take for the bytes themselves.
    if bytes not in kinds and bytearray not in kinds:
        with suppress(sys.modules["pydantic"].PydanticUserError):  # It does not know a Struct.
            _adapter(annotation)
            return partial(by_pydantic, annotation)
    return lambda data: _validated_in_place(decode(data))


def _validated_in_place(value: Any) -> Any:
    for part in parts_of(value):
        _validated_in_place(part)
    if _is_pydantic_dataclass(kind := type(value)):
        left_out = sys.modules["pydantic.fields"].FieldInfo
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        given = {name: part for name, part in fields.items() if not isinstance(part, left_out)}
        arguments = sys.modules["pydantic_core"].ArgsKwargs((), given)
        with _pydantics_error_explained():
            kind.__pydantic_validator__.validate_python(
                arguments, self_instance=value, **_by_name()
            )
    return value


@contextmanager
def _pydantics_error_explained() -> Iterator[None]:
    try:
        yield
    except sys.modules["pydantic_core"].ValidationError as error:
        first = error.errors()[0]  # Its own text quotes the input, which may be a secret.
        place = ".".join(map(str, first["loc"]))
        raise msgspec.ValidationError(f"{place}: " * bool(place) + first["msg"]) from None


def can_come_back(kind: type) -> bool:
    """Whether any argument can have this type, which msgspec does not know."""
    if _is_pydantic_type(kind):
        return not hasattr(kind, "get_secret_value")
    try:
        return _is_textual(kind) or any(isinstance(value, kind) for value in _JSON_VALUES)
    except TypeError:  # A protocol need not allow the question.
        return True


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


def _kinds_in(annotation: Any, seen: list[Any]) -> Iterator[Any]:
    """The annotation, and the types of all that it can hold, through aliases and fields."""
    if any(annotation is kind for kind in seen):
        return
    seen.append(annotation)
    yield annotation
    parts = [*typing.get_args(annotation), typing.get_origin(annotation)]
    with suppress(NameError, TypeError):  # msgspec has reported what it cannot resolve.
        parts += [getattr(annotation, name, None) for name in ("__value__", "__supertype__")]
        if isinstance(annotation, type) and not hasattr(annotation, "model_fields_set"):
            parts += typing.get_type_hints(annotation).values()
    for part in parts:
        yield from _kinds_in(part, seen)


def _is_pydantic_dataclass(kind: Any) -> bool:
    return dataclasses.is_dataclass(kind) and hasattr(kind, "__pydantic_validator__")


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
    takes = signature_of(sys.modules["pydantic"].TypeAdapter.validate_json).parameters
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
