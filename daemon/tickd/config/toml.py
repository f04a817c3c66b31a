"""Reading TOML, with errors that show the line."""

import re
import tomllib
from contextlib import suppress
from typing import Any

from tickd.model.errors import ConfigError

_FIRST_TABLE = re.compile(r"^[ \t]*\[", re.MULTILINE)
_LOOKALIKES = {
    "[\u201c\u201d\u2018\u2019\u201e]": 'it has curly quotes; use plain ones (")',
    "[\u00a0\u2007\u202f\u3000]": "it has a non-breaking or wide space; use a plain one",
    "[\u200b\ufeff]": "it has an invisible character; type the line again",
    "^```": "remove the Markdown fence",
    r"^\s*[\w.-]+\s*:": 'TOML puts "=" between key and value',
    r"=\s*(True|False|TRUE|FALSE)\b": "true and false are written in lower case",
    r"=\s*(?!true\b|false\b|[0-9._+-]+\s*(#|$))[^\s\"'\[{]": "text needs quotes around it",
    r'"[^"]*\\[^"\\nt]': "a backslash is special in double quotes; use single quotes",
}


def parse_toml(text: str, shown_as: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _located(str(error), text, shown_as) from None
    except (RecursionError, ValueError):
        raise ConfigError.at(shown_as, "invalid TOML: a value is too deep or too long") from None


def parse_top_level(text: str, shown_as: str) -> dict[str, Any]:
    """The keys above the first table, without the cost or the faults of what follows."""
    first_table = _FIRST_TABLE.search(text)
    with suppress(ConfigError):
        return parse_toml(text[: first_table.start()] if first_table else text, shown_as)
    return parse_toml(text, shown_as)  # The bracket may have been inside a value.


def salvage_top_level(text: str, needed: tuple[str, ...]) -> dict[str, Any] | None:
    """The needed top-level keys of a broken file, or None if one of them is what is broken."""
    found: dict[str, Any] = {}
    for line in _FIRST_TABLE.split(text, maxsplit=1)[0].split("\n"):
        if re.match(rf"\W*({'|'.join(needed)})\b", line) and not line.lstrip().startswith("#"):
            try:
                found |= tomllib.loads(line)
            except ValueError:
                return None
    return found


def _located(message: str, text: str, shown_as: str) -> ConfigError:
    lines = text.rstrip("\n").split("\n")
    where = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    number = min(int(where[1]), len(lines)) if where and where[1] else len(lines)
    cause = message[: where.start()] if where else message
    hints = (hint for form, hint in _LOOKALIKES.items() if re.search(form, lines[number - 1]))
    hint = next(hints, "")
    return ConfigError.at(
        f"{shown_as}:{number}",
        f"invalid TOML: {cause[0].lower()}{cause[1:]}" + (f"; {hint}" if hint else ""),
    )
