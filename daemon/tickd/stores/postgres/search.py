"""Looking for words inside rows, on PostgreSQL."""

from collections.abc import Sequence


def containing(data: str, parameter: str) -> str:
    """A condition that the bytes match all the `patterns` in that parameter."""
    return f"""lower(encode({data}, 'escape') COLLATE "C") LIKE ALL ({parameter}::text[])"""


def patterns(words: Sequence[str]) -> list[str]:
    return [f"%{word}%" for word in words]
