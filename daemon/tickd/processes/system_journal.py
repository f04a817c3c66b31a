"""Priorities for systemd's journal, which takes them from the start of each line."""

import os
from functools import cache

_PREFIXES = {"debug": "<7>", "warning": "<4>", "error": "<3>"}


def prioritised(level: str, text: str) -> str:
    """The text as it should go to standard error. A line without a priority counts as info."""
    if not journal_is_listening() or level not in _PREFIXES:
        return text
    return "".join(_PREFIXES[level] + line for line in _lines(text))


@cache
def journal_is_listening() -> bool:
    """The variable alone does not tell, since children inherit it."""
    try:
        status = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def _lines(text: str) -> list[str]:
    """Not `splitlines`, which also splits at characters that JSON leaves in its strings."""
    *whole, rest = text.split("\n")
    return [f"{line}\n" for line in whole] + [rest] * bool(rest)
