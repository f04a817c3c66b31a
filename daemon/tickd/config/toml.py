"""Reading TOML 1.1, with errors that show the line."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from tickd.model.errors import ConfigError
from tickd.model.json_values import MAX_DEPTH, TOO_DEEP
from tickd.model.text import printable, shorten

_FIRST_TABLE = re.compile(r"^[ \t]*\[", re.MULTILINE)
# Strings and comments. A pattern that starts with this passes over what is inside them.
# It has no possessive repeat, which Python 3.11.2, as in Debian 12, matches wrongly.
_TEXT = (
    r'"{3}(?:[^\\]|\\[\s\S])*?"{3,5}'
    r"|'{3}[\s\S]*?'{3,5}"
    r'|"[^"\\\n]*(?:\\.[^"\\\n]*)*"'
    r"|'[^'\n]*'|#.*"
)
_BARE_VALUE = r"=[ \t]*([0-9+in-][\w.:+-]*(?: [0-9][\w.:+-]*)?)"
_LOOKALIKES = {
    "[\u201c\u201d\u2018\u2019\u201e]": 'it has curly quotes; use plain ones (")',
    "[\u00a0\u2007\u202f\u3000]": "it has a non-breaking or wide space; use a plain one",
    "[\u200b\ufeff]": "it has an invisible character; type the line again",
    "^```": "remove the Markdown fence",
    r"^\s*[\w.-]+\s*:": 'TOML puts "=" between key and value',
    r"=\s*(True|False|TRUE|FALSE)\b": "true and false are written in lower case",
    r"=\s*(?!true\b|false\b|[0-9._+-]+\s*(#|$))[^\s\"'\[{]": "text needs quotes around it",
    r"=\s*(0[0-9]+|[0-9]+(\.[0-9]+){2,})\s*([,}#]|$)": "text needs quotes around it",
    r'"[^"]*\\[^"\\nt]': "a backslash is special in double quotes; use single quotes",
}


def parse_toml(text: str, shown_as: str) -> dict[str, Any]:
    import tomli  # Most processes that import this module never parse a file.

    try:
        document = tomli.loads(text)
    except tomli.TOMLDecodeError as error:
        raise _located(str(error), text, shown_as) from None
    except RecursionError:
        raise ConfigError.at(f"{shown_as}:{_deep_line(text)}", TOO_DEEP) from None
    except ValueError:
        raise ConfigError.at(shown_as, "invalid TOML: a number is too long") from None
    _check_depth(document, shown_as)
    _keep_variables_as_typed(document, text)
    return document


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
                found |= parse_toml(line, "")
            except ConfigError:
                return None
    return found


def _check_depth(document: dict[str, Any], shown_as: str) -> None:
    """Levels count from the value of a key, so that `args` may be as deep as any job's."""
    tables: list[tuple[tuple[str, ...], dict[str, Any]]] = [((), document)]
    for path, table in tables:
        for key, value in table.items():
            if isinstance(value, dict) and (not path or path == ("tasks",)):
                tables.append(((*path, key), value))
            elif isinstance(value, dict | list) and _is_too_deep(value):
                place = printable(shorten(".".join((*path, key)), 300))
                raise ConfigError.at(f"{shown_as}: {place}", TOO_DEEP)


def _is_too_deep(value: object) -> bool:
    level: list[Any] = [value]
    for _ in range(MAX_DEPTH):
        inside = (item for one in level for item in (one.values() if type(one) is dict else one))
        if not (level := [item for item in inside if isinstance(item, dict | list)]):
            return False
    return True


def _deep_line(text: str) -> int:
    """Where brackets, or the dots of one key, first pass the limit. The parser does not say."""
    brackets = dots = position = 0
    for token in re.finditer(rf"{_TEXT}|[\[\]{{}}.,=\n]", text):
        position = token.start()
        brackets += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        dots = 0 if token[0] in (",", "=", "\n") else dots + (token[0] == ".")
        if max(brackets, dots) > MAX_DEPTH:
            break
    return text.count("\n", 0, position) + 1


def _keep_variables_as_typed(document: dict[str, Any], text: str) -> None:
    """Keep the spelling of `env` values: as a number, 3.10 would become 3.1, and +4930 4930.

    The parser keeps no spelling, so the file is read again with such values in quotes.
    """
    import tomli

    if all(isinstance(value, str) for env in _env_tables(document) for value in env.values()):
        return
    if (quoted := re.sub(f"{_TEXT}|{_BARE_VALUE}", _in_quotes, text)) == text:
        return
    for env, typed in zip(_env_tables(document), _env_tables(tomli.loads(quoted)), strict=True):
        env.update({name: value for name, value in typed.items() if isinstance(value, str)})


def _in_quotes(match: re.Match[str]) -> str:
    """Quote a bare value, but not a whole number: no other program would read 1_000 or 0xFF."""
    if not match[1] or re.fullmatch(r"-?[0-9_]+|0[xob]\w+", match[1]):
        return match[0]
    return f'= "{match[1].replace("_", "")}"'


def _env_tables(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    groups = [document[key] for key in ("tasks", "workers") if isinstance(document.get(key), dict)]
    for table in (document.get("defaults"), *(each for group in groups for each in group.values())):
        if isinstance(table, dict) and isinstance(table.get("env"), dict):
            yield table["env"]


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
