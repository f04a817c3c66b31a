"""Looking for words inside rows, on SQLite."""

from collections.abc import Sequence


def containing(words: Sequence[str], *columns: str) -> tuple[str, dict[str, object]]:
    """A condition that each word is in one of the columns, and the values that it names."""
    values: dict[str, object] = {f"word{at}": f"%{word}%" for at, word in enumerate(words)}
    # Some builds of SQLite let no blob match a LIKE.
    each = (" OR ".join(f"CAST({c} AS TEXT) LIKE :{name}" for c in columns) for name in values)
    return " AND ".join(f"({condition})" for condition in each) or "true", values
