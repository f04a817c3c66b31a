"""A job's headers: a little JSON that travels beside its arguments."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import msgspec

from tickd.app.arguments import Codec
from tickd.config.values import kind_of
from tickd.model.json_values import room_after
from tickd.model.text import printable, shorten
from tickd.model.units import format_size

MAX_HEADERS = 16384

_TOO_LARGE = f"they are larger than the limit of {format_size(MAX_HEADERS)}"
_UNTYPED = Codec("it", Any)


def checked_headers(headers: object) -> dict[str, Any]:
    """The headers as a worker will get them. Raises ValueError, which never shows a value."""
    if not isinstance(headers, Mapping) or not all(isinstance(name, str) for name in headers):
        raise ValueError("must be a dict whose keys are strings")
    checked = {}
    for name, value in headers.items():
        with suppress(RecursionError):  # The codec refuses a value that is too deep.
            if room_after([value], MAX_HEADERS) < 0:
                raise ValueError(_TOO_LARGE)
        try:
            checked[_UNTYPED.decode(_UNTYPED.encode(name))] = _UNTYPED.decode(
                _UNTYPED.encode(value)
            )
        except ValueError:
            raise ValueError(
                f'"{printable(shorten(name, 40))}" is {kind_of(value)} that JSON would not give '
                "back; use strings, numbers, and lists and dicts of these"
            ) from None
    if len(msgspec.json.encode(checked)) > MAX_HEADERS:
        raise ValueError(_TOO_LARGE)
    return checked
