"""Telling which errors are the same but for an id, an address or the like."""

import re
from functools import lru_cache

from tickd.model.text import printable

_LONGEST = 160
_ANY = "…"
# Thai, Lao and the East Asian scripts have no spaces, so each of their letters ends a word.
_IN_WORD = r"[^\s'\"()\[\]{}<>,;=\u0e00-\u0eff\u2e80-\U0010ffff]"
_VARYING_WORD = re.compile(rf"(?<!{_IN_WORD})(?={_IN_WORD}*?[0-9@]){_IN_WORD}+")
_URL = re.compile(r"(://[^\s/'\"]*)/[^\s'\"]*")
# An HTTP status, an errno or an exit code says what went wrong, and not to whom.
_CODE = re.compile(
    r"(?i:\b(?:http|status|code|errno|signal|status_code|exited with))\W{1,3}([0-9]{1,3})\b"
    r"|(?<![^\s'\"(])([45][0-9]{2}) [A-Z]"
)


@lru_cache(maxsize=1024)
def error_pattern(error: str) -> str:
    """The first line, with `…` for each word that is likely to differ from one job to the next."""
    line = printable(" ".join(error.strip().partition("\n")[0][: 4 * _LONGEST].split()))
    kind, colon, message = line.partition(": ")
    if not kind.replace(".", "").isidentifier():
        kind, colon, message = "", "", line
    message = _URL.sub(rf"\1/{_ANY}", message)
    codes = {match.start(match.lastindex or 0) for match in _CODE.finditer(message)}

    def general(word: re.Match[str]) -> str:
        if word.start() in codes:
            return word[0]
        return _ANY + word[0][len(word[0].rstrip(".:")) :]

    # Cut last, since the words that vary also vary in length.
    return (kind + colon + _VARYING_WORD.sub(general, message))[:_LONGEST].strip() or _ANY
