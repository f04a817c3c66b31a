"""The app's jobs by name: the only way from a name in the store to code."""

import inspect
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from tickd.config import values
from tickd.config.names import never_runs
from tickd.model.errors import ConfigError

if TYPE_CHECKING:
    from tickd.jobs.job import Job

registry: dict[str, "Job[..., Any]"] = {}


def name_for(function: Callable[..., object], given: str | None) -> str:
    """The name to register the function under. Raises if it cannot be a job, or have that name."""
    name = _default_name(function) if given is None else given
    try:
        values.name(name)
    except ValueError as error:
        raise ConfigError.at(f"job {_default_name(function)}", f"name: {error}") from None
    if fault := never_runs(function) or _needs_an_instance(function) or _clash(name, function):
        raise ConfigError.at(f"job {name}", fault)
    return name


def _default_name(function: Callable[..., object]) -> str:
    module = function.__module__
    if module == "__main__":
        module = _name_of_main()
    return f"{module}.{getattr(function, '__qualname__', type(function).__name__)}"


def _name_of_main() -> str:
    """A worker imports the script as a module, and must know its jobs by the same names."""
    main = sys.modules["__main__"]
    if main.__spec__:
        return main.__spec__.name
    folder, file = os.path.split(os.path.abspath(getattr(main, "__file__", "__main__")))
    name = file.removesuffix(".py")
    while hasattr(main, "__file__") and folder != "/" and os.path.exists(f"{folder}/__init__.py"):
        folder, package = os.path.split(folder)
        name = f"{package}.{name}"
    return name


def _needs_an_instance(function: Callable[..., object]) -> str:
    function = inspect.unwrap(function, stop=inspect.ismethod)
    if not inspect.isfunction(function):
        return ""
    code, in_class = function.__code__, "." in function.__qualname__.rpartition("<locals>.")[2]
    if in_class and code.co_argcount and code.co_varnames[0] in ("self", "cls"):
        return "a worker has no object to call a method on; use a function that takes its id"
    return ""


def _clash(name: str, function: Callable[..., object]) -> str:
    """A module may be run twice, so a function of its top level may take its own place."""
    other = registry[name]._function if name in registry else function
    if other == function:
        return ""
    known_as = _default_name(function)
    if _default_name(other) != known_as:
        return f"the name already belongs to {_default_name(other)}"
    if inspect.isfunction(inspect.unwrap(function, stop=inspect.ismethod)) and "<" not in known_as:
        return ""
    return (
        "the name already belongs to another function; give each its own with @job(name=...), "
        "or use functools.wraps in the decorator that made them"
    )
