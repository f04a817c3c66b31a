"""Parsers for the values of keys. Each raises ValueError with a message for the user."""

import os
import re
from collections.abc import Callable, Mapping
from datetime import tzinfo
from typing import Any, TypeVar

from tickd.config.ambiguous_values import ambiguity_in
from tickd.model.errors import Problem
from tickd.model.task import Action
from tickd.model.text import printable, suggest, valid
from tickd.model.units import parse_duration, quote

T = TypeVar("T")
Parser = Callable[[object], Any]

_MAX_NAME = 200
_OF_A_SCHEDULE = ("every", "between", "unless_between", "timezone")
_DOTTED = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_LIST_ITEM = rf"(?:{_QUOTED}|[^,;])+"
_ADDRESS = re.compile(r"[^\s<>,;\"@-][^\s<>,;\"@]*(?:@[\w.\[\]:-]+)?")


def parse_table(
    table: Mapping[str, object],
    parsers: Mapping[str, Parser],
    place: str,
    problems: list[Problem],
    hints: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The table's good values, parsed. A bad one becomes an error, a doubtful one a warning."""
    values = {}
    for key, value in table.items():
        if key not in parsers:
            hint = (hints or {}).get(key) or suggest(key, parsers)
            problems.append(Problem(place, f'unknown key "{printable(key)}"{hint}'))
            continue
        try:
            parsed = parsers[key](value)
            if warning := ambiguity_in(key, value):
                where, surprise = _place_of(key, place), key in _OF_A_SCHEDULE
                problems.append(Problem(where, printable(warning), True, surprise=surprise))
            values[key] = parsed
        except ValueError as error:
            problems.append(Problem(_place_of(key, place), printable(str(error))))
    return values


def _place_of(key: str, place: str) -> str:
    """`tickd.toml: tasks.a` grows to `tickd.toml: tasks.a.timeout`."""
    return f"{place}.{key}" if ": " in place else f"{place}: {key}"


def kind_of(value: object) -> str:
    """Names a value's type and not the value, which may be a secret."""
    kinds = {bool: "true or false", int: "a number", float: "a number", str: "a string"}
    kinds |= {list: "a list", tuple: "a list", dict: "a table"}
    return kinds.get(type(value), f"a {type(value).__name__}")


def string(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be a string in quotes, not {kind_of(value)}")
    if "\0" in value or (not value.isascii() and valid(value) != value):
        raise ValueError("must be text, without NUL or undecodable bytes")
    return value


def text(value: object) -> str:
    if not string(value).strip():
        raise ValueError("must not be empty")
    return string(value)


def name(value: object) -> str:
    word = text(value)
    if not word.isprintable() or len(word) > _MAX_NAME or word != word.strip():
        raise ValueError(
            f"a name has at most {_MAX_NAME} printable characters and no space at either end"
        )
    return word


def queue_name(value: object) -> str:
    if value == "*":
        raise ValueError('"*" does not stand for every queue; name each queue')
    if "," in name(value):
        raise ValueError(f'{quote(value)} has a comma; several queues are a list: ["a", "b"]')
    return name(value)


def boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false without quotes, not {quote(value)}")
    return value


def integer(low: int, high: int = 10**9) -> Callable[[object], int]:
    def parse(value: object) -> int:
        if isinstance(value, str) and re.fullmatch(r"\s*-?[0-9]{1,18}\s*", value):
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, int) or not low <= value <= high:
            raise ValueError(f"must be a whole number from {low} to {high:,}, not {quote(value)}")
        return value

    return parse


def duration_from(least: float, shown: str) -> Callable[[object], float]:
    def parse(value: object) -> float:
        if parse_duration(value) < least:
            raise ValueError(f"must be at least {shown}, not {quote(value)}")
        return parse_duration(value)

    return parse


def choice(*choices: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        word = value.strip().lower() if isinstance(value, str) else ""
        if word not in choices:
            raise ValueError(
                f"{quote(value)} is not one of {', '.join(choices)}{suggest(word, choices)}"
            )
        return word

    return parse


def one_or_more(parse: Callable[[object], T]) -> Callable[[object], tuple[T, ...]]:
    return lambda value: tuple(map(parse, value if isinstance(value, list | tuple) else [value]))


def table(value: object) -> dict[str, object]:
    if not isinstance(value, dict):
        raise ValueError(f"must be a table, not {kind_of(value)}")
    return value


def dotted_name(value: object) -> str:
    word = text(value).strip()
    if not re.fullmatch(_DOTTED, word) or word.endswith(".py"):
        guess = word.removesuffix(".py").strip("./").replace("/", ".").partition(":")[0]
        hint = f'; did you mean "{guess}"?' if re.fullmatch(_DOTTED, guess) else ""
        raise ValueError(f'{quote(value)} is not a dotted name such as "myapp.tasks"{hint}')
    return word


def import_path(value: object) -> str:
    word = text(value).strip()
    if not re.fullmatch(f"{_DOTTED}:{_DOTTED}", word):
        module, _, last = word.rpartition(".")
        hint = f'; did you mean "{module}:{last}"?' if re.fullmatch(_DOTTED, module) else ""
        raise ValueError(f'{quote(value)} is not of the form "module:name"{hint}')
    return word


def command(value: object) -> Action:
    if isinstance(value, Action):
        for word in value.words:
            string(word)
        text(value.words[0])
        return value
    if isinstance(value, list | tuple):
        if not value or not all(isinstance(word, str) for word in value):
            raise ValueError(
                'a list must hold the program and its arguments as strings: ["ls", "-l"]'
            )
        return command(Action("exec", tuple(value)))
    return Action("shell", (text(value),))


def commands(value: object) -> tuple[Action, ...]:
    """One command, or a list of argument lists. An empty value undoes a default."""
    if value == "" or value == []:
        return ()
    if isinstance(value, list | tuple) and not any(isinstance(item, str) for item in value):
        return tuple(map(command, value))
    return (command(value),)


def environment(value: object) -> dict[str, str]:
    variables = {}
    for key, item in table(value).items():
        if not string(key) or "=" in key:
            raise ValueError(f'"{key}" cannot be the name of a variable')
        if isinstance(item, os.PathLike):
            item = os.fspath(item)
        if not isinstance(item, str | int | float):
            raise ValueError(f"{key} must be a string, not {kind_of(item)}")
        variables[key] = string(item) if isinstance(item, str) else quote(item)
    return variables


def zone(value: object) -> str:
    from tickd.timing.zone_names import canonical_name, name_of

    return canonical_name(name_of(value) if isinstance(value, tzinfo) else text(value).strip())


def urls(value: object) -> tuple[str, ...]:
    return () if value == "" else one_or_more(_url)(value)


def _url(value: object) -> str:
    from urllib.parse import urlsplit

    url = text(value).strip()
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url
    except ValueError:
        pass
    raise ValueError("must be a URL with a host that starts with http:// or https://")


def addresses(value: object) -> tuple[str, ...]:
    """Each as it was typed: `ops@example.com`, `root`, or `Ops <ops@example.com>`."""
    found: list[str] = []
    for line in one_or_more(string)(value):
        words = [word.strip() for word in re.findall(_LIST_ITEM, line) if word.strip()]
        for word, following in zip(words, [*words[1:], ""], strict=False):
            if not _is_address(word):
                raise ValueError(
                    f"{quote(word)} is not a mail address such as ops@example.com "
                    "or Ops <ops@example.com>"
                )
            if word[0].isupper() and "@" not in word and "<" in following:
                raise ValueError(
                    f"{quote(word)} would be mailed as a local user; a name with a comma needs "
                    'quotes, as in "Doe, Jo" <jo@example.com>'
                )
        found += words
    return tuple(found)


def _is_address(word: str) -> bool:
    # An @ outside quotes is an address that lacks its comma.
    if not (named := re.fullmatch(rf'(?:{_QUOTED}|[^"<>@])*<([^<>]+)>', word)):
        return bool(_ADDRESS.fullmatch(word))
    # A name that is already encoded may hide a line break.
    return word.isprintable() and "=?" not in word and bool(_ADDRESS.fullmatch(named[1]))
