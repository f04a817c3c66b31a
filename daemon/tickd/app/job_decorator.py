"""`@job`: naming a function and registering it as a job."""

import sys
from collections.abc import Callable
from typing import Any, ParamSpec, Protocol, TypeVar, Unpack, overload

from tickd.app.job import Job, contested, registry
from tickd.app.job_names import are_alike, name_for, refuse_clash
from tickd.app.options import OptionKeys, Options
from tickd.model.errors import ConfigError

P = ParamSpec("P")
R = TypeVar("R")

_defined_at: dict[str, tuple[str, int]] = {}
"""The file and line of each job's decorator."""


class _Decorator(Protocol):
    def __call__(self, function: Callable[P, R], /) -> Job[P, R]: ...


@overload
def job(function: Callable[P, R], /) -> Job[P, R]: ...


@overload
def job(*, name: str | None = None, **options: Unpack[OptionKeys]) -> _Decorator: ...


def job(
    function: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    **options: Unpack[OptionKeys],
) -> Any:
    """Make a function a job: `@job`, or `@job(queue="mail", tries=3)`."""
    caller = sys._getframe(1)
    line = (caller.f_code.co_filename, caller.f_lineno)
    home = caller.f_globals.get("__name__", "__main__")

    def register(function: Callable[P, R], /) -> Job[P, R]:
        if not callable(function) and not isinstance(function, classmethod):
            raise TypeError('@job takes its options by keyword, as in @job(queue="mail")')
        known_as = name_for(function, name)
        if "connection" in options:
            why = "belongs to one transaction; give it to .options() where you dispatch"
            raise ConfigError.at(f"job {known_as}: connection", why)
        if old := registry.get(known_as):
            refuse_clash(known_as, old._function, function, line == _defined_at[known_as])
            if not are_alike(old._function, function):
                contested.add(known_as)
        made = Job(function, known_as, Options().changed(options, known_as), home)
        registry[known_as], _defined_at[known_as] = made, line
        return made

    return register if function is None else register(function)
