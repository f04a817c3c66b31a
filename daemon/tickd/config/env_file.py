"""The variables of an `env_file`."""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from tickd.config.text import read_text, shown
from tickd.model.errors import ConfigError, Problem

_CURLY_QUOTES = tuple("\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb")


class _Assignment(NamedTuple):
    name: str
    value: str
    quote: str
    place: str


def read_env_file(path: str) -> dict[str, str]:
    """Values are taken as written: `$` is not expanded. Errors never quote a line."""
    return {assignment.name: assignment.value for assignment in _assignments(path)}


def env_file_warnings(path: str) -> Iterator[Problem]:
    """Warn of values that do not mean what they seem to. Raises as `read_env_file` does."""
    known = {"HOME", "PATH", "PWD", "USER"}
    for name, value, quote, place in _assignments(path):
        known.add(name)
        if warning := _warning_about(value, quote, known):
            yield Problem(place, f"the value of {name} {warning}", warning=True)


def _warning_about(value: str, quote: str, known: set[str]) -> str:
    if not quote and value.startswith(_CURLY_QUOTES):
        return 'is read with its curly quotes as a part of it; use plain ones (")'
    if quote != "'" and (re.search(r"\$\{\w+", value) or known & {*re.findall(r"\$(\w+)", value)}):
        return "is read with its $ as it stands, not expanded; if that is meant, use single quotes"
    if re.search("[\u00a0\u202f\u200b]", value):
        return "is read with a non-breaking or invisible space in it, as pasted text may have"
    return ""


def _assignments(path: str) -> Iterator[_Assignment]:
    from dotenv.parser import parse_stream

    file = shown(path)
    for binding in parse_stream(io.StringIO(read_text(path, file))):
        text = binding.original.string
        line = binding.original.line + text[: len(text) - len(text.lstrip())].count("\n")
        if binding.error or (binding.key is not None and not _is_assignment(binding[:2])):
            raise ConfigError.at(f"{file}:{line}", "is not of the form NAME=value")
        if binding.key and binding.value is not None:
            first = text.partition("=")[2].lstrip()[:1]
            quote = first if first in ("'", '"') else ""
            yield _Assignment(binding.key, binding.value, quote, f"{file}:{line}")


def _is_assignment(pair: tuple[str | None, str | None]) -> bool:
    name, value = pair
    return value is not None and name is not None and name.isprintable() and "=" not in name
