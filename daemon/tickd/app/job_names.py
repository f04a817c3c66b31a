"""Naming jobs, so that a name means one function in every process."""

import inspect
import os
import sys
from collections.abc import Callable
from functools import cache

from tickd.config import values
from tickd.config.names import why_it_never_runs
from tickd.model.errors import ConfigError

_ADVICE = "give each its own with @job(name=...)"
REPLACED = f"a later function has taken this name, and a worker runs only that one; {_ADVICE}"


def name_for(function: Callable[..., object], given: str | None) -> str:
    """The name to register the function under. Raises if it cannot be a job."""
    name = _default_name(function) if given is None else given
    try:
        values.name(name)
    except ValueError as error:
        raise ConfigError.at(f"job {_default_name(function)}", f"name: {error}") from None
    if fault := why_it_never_runs(function) or _needs_an_instance(function):
        raise ConfigError.at(f"job {name}", fault)
    return name


def refuse_clash(
    name: str, old: Callable[..., object], new: Callable[..., object], same_line: bool
) -> None:
    """Raise if two functions share a name. One may be defined again, as by an app factory."""
    if _default_name(old) != _default_name(new):
        raise ConfigError.at(f"job {name}", f"the name already belongs to {_default_name(old)}")
    if "<" in name and not same_line and not are_alike(old, new):
        fault = f"the name already belongs to another function; {_ADVICE}, or use functools.wraps"
        raise ConfigError.at(f"job {name}", fault)


def are_alike(one: Callable[..., object], other: Callable[..., object]) -> bool:
    """Whether they are the same function, perhaps from a module that was run twice."""
    old, new = (inspect.unwrap(each, stop=inspect.ismethod) for each in (one, other))
    if one == other or not (inspect.isfunction(old) and inspect.isfunction(new)):
        return one == other
    files = {os.path.realpath(each.__code__.co_filename) for each in (old, new)}
    if old.__code__ != new.__code__ or len(files) > 1:
        return False
    as_script_and_module = old.__globals__ is not new.__globals__ and "<" not in old.__qualname__
    has_state = old is not one or old.__closure__ or old.__defaults__ or old.__kwdefaults__
    return as_script_and_module or not has_state


def exception_name(kind: type) -> str:
    """The name that `retry_on` stores. A worker compares names, and never imports one."""
    return _default_name(kind)


def _default_name(function: Callable[..., object]) -> str:
    module = function.__module__
    if module in ("__main__", "__mp_main__"):  # The second is a script in a spawned child.
        module = _name_of_main(module)
    return f"{module}.{getattr(function, '__qualname__', type(function).__name__)}"


@cache
def _name_of_main(module: str) -> str:
    """A worker imports the script as a module, and must know its jobs by the same names."""
    from tickd.config.locate import find_source, folder_of

    main = sys.modules[module]
    if main.__spec__:
        return main.__spec__.name
    if not getattr(main, "__file__", None):
        return "__main__"
    folder, file = os.path.split(os.path.abspath(str(main.__file__)))
    folder = os.path.realpath(folder)
    name = file.removesuffix(".py")
    roots = ("/", os.path.realpath(folder_of(source)) if (source := find_source()) else "")
    while folder not in roots and os.path.exists(f"{folder}/__init__.py"):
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
