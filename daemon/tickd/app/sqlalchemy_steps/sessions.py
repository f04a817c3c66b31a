"""The sessions that a step can reach, since no event tells of a change to a loaded object."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import islice
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

from sqlalchemy.orm import Session, scoped_session

_DEPTH = 4
_WIDTH = 20


def sessions_within_reach(value: Any, depth: int = _DEPTH) -> set[Session]:
    """Through arguments, closures and attributes. `isinstance` would wake a lazy proxy."""
    if issubclass(type(value), Session):
        return {value}
    if issubclass(type(value), scoped_session):
        return {value()} if value.registry.has() else set()
    attributes = _attributes(value)
    if state := attributes.get("_sa_instance_state"):
        return {state.session} - {None}
    if depth and (parts := _parts(value)):
        return {
            it for part in islice(parts, _WIDTH) for it in sessions_within_reach(part, depth - 1)
        }
    # An object's attributes are looked at, but not theirs, which may lead to all of the app.
    return {it for part in attributes.values() if depth for it in sessions_within_reach(part, 0)}


def _parts(value: Any) -> Iterable[object]:
    kind = type(value)
    if kind is FunctionType:
        named = (value.__globals__.get(name) for name in value.__code__.co_names)
        own = (each for each in named if each is not None and type(each) is not FunctionType)
        return [*_contents(value.__closure__ or ()), *own]
    if kind is MethodType:
        return value.__self__, value.__func__
    if kind is partial:
        return value.func, *value.args, *value.keywords.values()
    return value.values() if kind is dict else value if kind in (list, tuple) else ()


def _contents(cells: Iterable[CellType]) -> Iterable[object]:
    for cell in cells:
        with suppress(ValueError):  # The variable has no value yet.
            yield cell.cell_contents


def _attributes(value: object) -> dict[str, Any]:
    if not issubclass(type(value), type | ModuleType):
        with suppress(AttributeError):
            return dict(object.__getattribute__(value, "__dict__"))
    return {}
