"""Telling which errors are the same but for an id, an address or the like.

In doubt a word counts as meaningful: two groups too many cost a click, but one too few has Forget
delete jobs that nobody has looked at.
"""

import re
import zlib
from functools import lru_cache

from tickd.model.text import printable

_LONGEST = 400
_ANY = "…"
_CUT = " ⋯ "
# Thai, Lao and the East Asian scripts have no spaces, so each of their letters ends a word.
_IN_WORD = r"[^\s'\"()\[\]{}<>,;=\u0e00-\u0eff\u2e80-\U0010ffff]"
_WORD_THAT_MAY_VARY = re.compile(rf"(?<!{_IN_WORD})(?={_IN_WORD}*?[0-9@]){_IN_WORD}+")
_URL = re.compile(r"(://[^\s/'\"]*)/[^\s'\"]*")
_UUID = re.compile(r"(?i)[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
# A status, an errno or an exit code says what went wrong, and not to whom.
_CODE = re.compile(
    r"(?i:\b(?:http|status|code|errno|signal|sqlstate|status_code|exited with))"
    r"\W{1,3}([0-9]{1,5})\b|(?<![^\s'\"(])([45][0-9]{2}) [A-Z]"
)
# The pieces of a word. Those of the first kind are names, although they have a number apart.
_PIECE = re.compile(
    r"(?P<name>(?i:(?:utf|sha|aes|latin|iso|tls|ora)-[0-9]+|[^\W\d_]+_[0-9]|2fa|3ds)(?![^\W_]))"
    r"|[^\W_]+"
)
# Letters as in a word, around one short number: address1, sha256, IPv6, S3Error, addressLine2.
_LETTERS = r"(?:[A-Za-z]{1,4}|[A-Z]+|[A-Z]{0,4}[a-z]{2,}(?:[A-Z][a-z]{2,})*)"
_NAME = re.compile(rf"(?![0-9a-fA-F]{{6,}}$){_LETTERS}[0-9]{{1,3}}{_LETTERS}?")
# Such a first line only announces the next one.
_HEADING = re.compile(r":$| validation errors? for \S+$")


@lru_cache(maxsize=1024)
def error_pattern(error: str) -> str:
    """The first line, with `…` for whatever is likely to differ from one job to the next."""
    kind, colon, message = (line := _first_line(error)).partition(": ")
    if not kind.replace(".", "").isidentifier():
        kind, colon, message = "", "", line
    message = _URL.sub(rf"\1/{_ANY}", _UUID.sub(_ANY, message))
    codes = {match.start(match.lastindex or 0) for match in _CODE.finditer(message)}

    def general(word: re.Match[str]) -> str:
        bare = word[0].rstrip(".:")
        return word[0] if word.start() in codes else _general(bare) + word[0][len(bare) :]

    pattern = kind + colon + _WORD_THAT_MAY_VARY.sub(general, message)
    if len(pattern) > _LONGEST:  # The checksum tells apart those that differ further on.
        return f"{pattern[:_LONGEST]}{_CUT}{zlib.crc32(pattern.encode()):08x}"
    return pattern or _ANY


def quoted_part(pattern: str) -> str:
    """The pattern without its checksum, which is in no error."""
    return pattern.partition(_CUT)[0]


def _first_line(error: str) -> str:
    first, _, rest = error.strip().partition("\n")
    if _HEADING.search(first.rstrip()):
        first += " " + rest.lstrip().partition("\n")[0]
    return printable(" ".join(first.split()))


def _general(word: str) -> str:
    if "@" in word or "\\x" in word:
        return _ANY
    if "/" in word and "://" not in word:  # Of a path, only a plain name at its end says much.
        name = word.rpartition("/")[2]
        return _ANY if re.search("[0-9]", name) else f"{_ANY}/{name}"
    general = _PIECE.sub(lambda piece: piece[0] if _is_meaningful(piece) else _ANY, word)
    # A date, an amount or an IP address is one thing, however many pieces it has.
    return re.sub(rf"^[\W_]*{_ANY}(?:[\W_]*$)|{_ANY}(?:[\W_]*{_ANY})+", _ANY, general)


def _is_meaningful(piece: re.Match[str]) -> bool:
    return bool(piece["name"] or not re.search("[0-9]", piece[0]) or _NAME.fullmatch(piece[0]))
