"""The app's calls of a builder, and what becomes of one that is wrong.

While tickd imports the app, a wrong call spoils only its own task, since an exception would stop
every other task and job too. In the app's own processes it raises.
"""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, wraps
from types import FrameType, FunctionType
from typing import TYPE_CHECKING

from tickd.config.text import shown
from tickd.model.errors import cause_of
from tickd.model.text import shorten

_OUR_FOLDER = os.path.dirname(__file__) + os.sep

importing_app: ContextVar[bool] = ContextVar("tickd.importing_app", default=False)


class BuilderCall:
    __slots__ = ("_args", "_kwargs", "name")

    def __init__(self, name: str, args: tuple[object, ...], kwargs: Mapping[str, object]) -> None:
        self.name, self._args, self._kwargs = name, args, kwargs

    def __str__(self) -> str:
        if self.name == "env":  # A variable may be a secret.
            return "env(…)"
        words = [*map(_literal, self._args)]
        words += [f"{name}={_literal(value)}" for name, value in self._kwargs.items()]
        return f"{self.name}({shorten(', '.join(words), 80)})"


class TakesCalls:
    """Each public method of a subclass notes its call, and hands an error to `_spoiled`."""

    _call: BuilderCall | None = None
    """The app's call that is under way."""

    def __init_subclass__(cls) -> None:
        for name, method in list(vars(cls).items()):
            if isinstance(method, FunctionType) and not name.startswith("_"):
                setattr(cls, name, _noting_calls(method))

    def _spoiled(self, call: BuilderCall, fault: str) -> object:
        """Note the fault, and return what the app can go on with."""
        raise NotImplementedError

    def _hint_for(self, name: str) -> str:
        raise NotImplementedError

    if not TYPE_CHECKING:  # A type checker must still report a misspelt method.

        def __getattr__(self, name):
            if name.startswith("_") or _must_raise():
                why = f"{type(self).__name__!r} object has no attribute {name!r}"
                raise AttributeError(why, name=name, obj=self)
            fault = f'there is no method "{name}"{self._hint_for(name)}'
            return lambda *args, **kwargs: self._spoiled(BuilderCall(name, args, kwargs), fault)


def _noting_calls(method: Callable[..., object]) -> Callable[..., object]:
    @wraps(method)
    def noted(self: TakesCalls, /, *args: object, **kwargs: object) -> object:
        if self._call:
            return method(self, *args, **kwargs)
        self._call = call = BuilderCall(method.__name__, args, kwargs)
        try:
            return method(self, *args, **kwargs)
        except Exception as error:
            if _must_raise():
                raise
            return self._spoiled(call, f"{call.name}: {cause_of(error)}")
        finally:
            self._call = None

    return noted


def place_of_call() -> str:
    frame = next(_apps_frames())
    return f"{shown(frame.f_code.co_filename)}:{frame.f_lineno}"


def _must_raise() -> bool:
    """Whether the current call's error goes to the app. An app that expects it handles it."""
    return not importing_app.get() or any(map(_expects_error, _apps_frames()))


def _apps_frames() -> Iterator[FrameType]:
    """From the call, up to the top level of its module."""
    frame: FrameType | None = sys._getframe()
    while frame:
        if not frame.f_code.co_filename.startswith(_OUR_FOLDER):
            yield frame
        frame = None if frame.f_code.co_name == "<module>" else frame.f_back


def _expects_error(frame: FrameType) -> bool:
    return any(frame.f_lineno in lines for lines in _guarded_lines(frame.f_code.co_filename))


@cache
def _guarded_lines(file: str) -> list[range]:
    """Those inside a `try` or a `suppress`, and those of a `hasattr` or a `getattr` default."""
    import ast

    guards: list[tuple[ast.stmt | ast.expr, ast.stmt | ast.expr]] = []
    with suppress(OSError, SyntaxError, ValueError), open(file, "rb") as source:
        for node in ast.walk(ast.parse(source.read())):
            match node:
                case ast.Try(body=body, handlers=[_, *_]):
                    guards.append((body[0], body[-1]))
                case ast.With(items=[first, *_]) if "suppress(" in ast.unparse(first):
                    guards.append((node, node))
                case ast.Call(ast.Name("hasattr")) | ast.Call(ast.Name("getattr"), [_, _, _]):
                    guards.append((node, node))
    return [range(first.lineno, (last.end_lineno or 0) + 1) for first, last in guards]


def _literal(value: object) -> str:
    return f'"{value}"' if isinstance(value, str) else repr(value)
