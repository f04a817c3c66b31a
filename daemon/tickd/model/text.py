"""Small helpers for messages."""

import re
from collections.abc import Iterable, Sequence

_CONTROLS = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]")


def suggest(word: str, choices: Iterable[str]) -> str:
    """The tail of an error message that offers the nearest choice, if any is near."""
    from difflib import get_close_matches

    by_lower = {choice.lower(): choice for choice in choices}
    near = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    return f'; did you mean "{by_lower[near[0]]}"?' if near else ""


def printable(text: str) -> str:
    """The text on one line, with nothing in it that a terminal would obey."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], valid(text))


def valid(text: str) -> str:
    """The text without lone surrogates, which UTF-8 cannot carry."""
    return text.encode(errors="backslashreplace").decode()


def shorten(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def first_line(text: str) -> str:
    """Of what a server has said."""
    return shorten(printable(text.strip().partition("\n")[0]), 300)


def plural(count: int, noun: str) -> str:
    ending = "" if count == 1 else "es" if noun.endswith("ch") else "s"
    return f"{count:,} {noun}{ending}"


def some_of(names: Sequence[str], most: int = 10) -> str:
    """The first names in quotes, and how many more there are."""
    listed = ", ".join(f'"{name}"' for name in names[:most])
    return f"{listed} and {len(names) - most:,} more" if len(names) > most else listed


def redact(url: str) -> str:
    """A URL without its credentials, and no option but `db`: safe to show anywhere.

    It cuts at the last `@`, so a password is hidden even if it was not percent-encoded.
    """
    if url.startswith("sqlite:"):
        return url
    scheme, slashes, rest = url.partition("://")
    if not slashes:
        scheme, rest = "", url
    before, _, after = rest.rpartition("@")
    if re.search(r"\?\w+=", before):
        return f"{scheme}{slashes}…"  # The `@` may be in the credentials or in an option.
    address, _, query = after.partition("?")
    if re.search(r"^[^/]*=|[,;&]\w+=", address) or (
        not before and re.search(r"^[^/\[]*:(?!\d+(?:[/,]|$))", address)
    ):
        address = "…"  # Options in another syntax, or `user:password` with the host left out.
    elif database := re.search(r"(?:^|&)(db=[0-9]+)(?:&|$)", query):
        address += f"?{database[1]}"
    return f"{scheme}{slashes}{address}"
