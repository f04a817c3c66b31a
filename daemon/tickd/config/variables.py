"""The top-level `env_file`, and `${NAME}` in the keys that differ from host to host."""

import os
import re
import sys
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from tickd.config.text import shown
from tickd.model.errors import ConfigError, Problem
from tickd.model.text import printable, suggest

_REFERENCE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\})?")
# No shell line is among these keys, since its shell expands it.
_TOP_KEYS = (
    *("mutex", "timezone", "max_running", "memory", "keep_history", "lease"),
    *("shutdown_timeout", "import_timeout", "log_format", "log_level"),
)
_LIMITS = ("timeout", "memory", "kill_after", "tries", "backoff", "nice")
_TASK_KEYS = (
    *_LIMITS,
    *("cron", "every", "timezone", "between", "unless_between", "jitter", "catch_up"),
    *("overlap_expires", "hook_timeout", "mail_to"),
    *("ping_before", "ping_after", "ping_success", "ping_failure"),
)
_POOL_KEYS = (
    *_LIMITS,
    *("store", "queues", "processes", "max_processes", "concurrency", "shrink_after"),
    *("max_crashes", "kill_memory", "max_jobs", "max_time", "rest", "sleep", "unknown_for"),
)
_INLET_KEYS = ("url", "prefetch", "wait")


class Variables:
    """A variable of the process wins over the files, as it does with python-dotenv."""

    def __init__(self, top: Mapping[str, object], folder: str) -> None:
        named = top.get("env_file", [])
        paths = [p for p in (named if isinstance(named, list) else [named]) if isinstance(p, str)]
        self._paths = [os.path.join(folder, os.path.expanduser(p)) for p in paths if "\0" not in p]
        self._faults: list[Problem] = []

    def get(self, name: str) -> str | None:
        return os.environ[name] if name in os.environ else self._in_files.get(name)

    def from_files(self, problems: list[Problem]) -> dict[str, str]:
        """A file that is not there is only a warning: a server may set the variables itself."""
        found = {name: os.environ.get(name, value) for name, value in self._in_files.items()}
        problems += self._faults
        return found

    def value_of(self, reference: re.Match[str]) -> str:
        name, default = reference.groups()
        if reference[0] == "$${":
            return "${"
        if not name:
            raise ValueError(
                'has a "${" that starts no ${NAME} or ${NAME:-default}; "$${" is one as text'
            )
        if (value := self.get(name)) or (value is not None and default is None):
            return value
        if faults := [fault for fault in self._faults if not fault.warning]:
            raise ValueError(f"${{{name}}} cannot be looked up: {faults[0]}")
        if default is None:
            files = "".join(f", nor in {shown(path)}" for path in self._paths)
            hint = suggest(name, self._in_files)
            raise ValueError(f"${{{name}}} is not set in the environment{files}{hint}")
        return str(default)

    @cached_property
    def _in_files(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for path in self._paths:
            from tickd.config.env_file import read_env_file

            try:
                found |= read_env_file(path)
            except ConfigError as error:
                missing = not os.path.lexists(path) and os.access(os.path.dirname(path), os.X_OK)
                self._faults += [Problem(p.place, p.message, missing) for p in error.problems]
        return found


def expanded(
    document: Mapping[str, Any], variables: Variables, file: str, problems: list[Problem]
) -> dict[str, Any]:
    """The document with its references filled in. A key that has a bad one is left out."""

    def filled(value: object) -> object:
        if isinstance(value, list):
            return [in_text(item) for item in value]
        return in_text(value)

    def in_text(value: object) -> object:
        return _REFERENCE.sub(variables.value_of, value) if isinstance(value, str) else value

    def fill(table: object, keys: tuple[str, ...] | None, path: str) -> None:
        if not isinstance(table, dict):
            return
        for key in [key for key in keys or table if key in table]:
            try:
                table[key] = filled(table[key])
            except ValueError as error:
                problems.append(Problem(f"{file}: {printable(path)}{key}", str(error)))
                del table[key]

    top = dict(document)
    fill(top, _TOP_KEYS if variables.get("TICKD_STORE") else ("store", *_TOP_KEYS), "")
    fill(top.get("mail"), None, "mail.")
    fill(top.get("defaults"), _TASK_KEYS, "defaults.")
    for group, keys in (("tasks", _TASK_KEYS), ("workers", _POOL_KEYS), ("sqs", _INLET_KEYS)):
        for name, table in tables.items() if isinstance(tables := top.get(group), dict) else ():
            fill(table, keys, f"{group}.{name}.")
    return top


def adopt_variables(variables: Mapping[str, str]) -> None:
    """Set the configuration's variables in a process that is about to import the app."""
    if "PYTHONPATH" not in os.environ:
        sys.path[:0] = filter(None, variables.get("PYTHONPATH", "").split(os.pathsep))
    os.environ.update(variables)
