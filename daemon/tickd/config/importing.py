"""Importing the user's code that a configuration names. A supervisor imports only the mutex."""

import functools
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any

from tickd.config.builder_calls import importing_app
from tickd.config.text import shown
from tickd.model.config import DJANGO_SETUP, DJANGO_VARIABLE, Config
from tickd.model.errors import ConfigError, describe
from tickd.model.mutex import Mutex
from tickd.model.text import suggest

_OUR_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


def import_app(modules: Sequence[str], folder: str) -> None:
    """Raises `ConfigError` that names the place, with the original error as its cause."""
    if folder not in sys.path:
        sys.path.insert(0, folder)
    for module in modules:
        token = importing_app.set(True)
        try:
            importlib.import_module(module)
        except (Exception, SystemExit) as error:
            raise _explained(error, module, folder) from error
        finally:
            importing_app.reset(token)


def import_object(name: str, folder: str) -> Any:
    """What `module:attribute` names."""
    module, _, path = name.partition(":")
    import_app([module], folder)
    try:
        return functools.reduce(getattr, path.split("."), sys.modules[module])
    except AttributeError:
        hint = suggest(path, vars(sys.modules[module]))
        raise ConfigError.at(name, f'the module has no "{path}"{hint}') from None


def _explained(error: BaseException, module: str, folder: str) -> ConfigError:
    import traceback

    missing = error.name if isinstance(error, ModuleNotFoundError) else None
    key, named, failure = "app", module, f'the app "{module}" cannot be imported'
    if module == DJANGO_SETUP:
        key, named = "django", os.environ.get(DJANGO_VARIABLE, "")
        failure = f'Django cannot be set up with "{named}"'
        if missing in ("django", "asgiref"):
            return ConfigError.at(key, f"Django is not installed beside tickd, in {sys.prefix}")
    if missing and f"{named}.".startswith(f"{missing}."):
        why = f'there is no module "{missing}" in {folder} or among the installed packages'
        hint = f' (the settings are "{named}"; ${DJANGO_VARIABLE} wins over the key, if it is set)'
        return ConfigError.at(key, why + hint * (key == "django"))
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [(frame.filename, frame.lineno) for frame in frames if _is_theirs(frame.filename)]
    cause = str(error) if isinstance(error, ConfigError) else describe(error)
    if isinstance(error, AttributeError) and error.name:
        from tickd.config.builder import hint_for

        cause += hint_for(error.obj, error.name)
    if isinstance(error, SyntaxError) and error.filename:
        theirs, cause = [(error.filename, error.lineno)], f"SyntaxError: {error.msg}"
    nearest = [at for at in theirs if at[0].startswith(folder) and "-packages/" not in at[0]]
    file, line = (nearest or theirs * (key == "app") or [("", None)])[-1]
    return ConfigError.at(f"{shown(file)}:{line}" if file else key, f"{failure}: {cause}")


def _is_theirs(file: str) -> bool:
    return not file.startswith((_OUR_FOLDER, "<", os.path.dirname(importlib.__file__)))


def load_mutex(config: Config) -> Mutex | None:
    name = config.settings.mutex
    if not name or "://" in name:
        return None
    place = f"{shown(config.source.path)}: mutex"
    try:
        mutex = import_object(name, config.release.folder)()
    except Exception as error:
        cause = error.problems[0].message if isinstance(error, ConfigError) else describe(error)
        raise ConfigError.at(place, f'"{name}" cannot be loaded: {cause}') from None
    if not isinstance(mutex, Mutex):
        raise ConfigError.at(place, f'"{name}" needs the methods create, renew, exists and forget')
    return mutex
