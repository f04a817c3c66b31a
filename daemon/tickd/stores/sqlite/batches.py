"""Many rows through one call, as JSON.

Python releases the GIL for each row that it reads or writes. Beside a busy job, getting the GIL
back takes milliseconds, and the writer lock would be held all that time.
"""

import msgspec

EACH = "(SELECT value FROM json_each(?))"
"""The right side of an `IN`, for a list from `as_json`."""

_encode = msgspec.json.Encoder().encode


def as_json(values: object) -> str:
    return _encode(values).decode()


def all_rows(columns: str, source: str) -> str:
    """A query whose one value is a JSON list of the rows."""
    return f"SELECT json_group_array(json_array({columns})) FROM {source}"
