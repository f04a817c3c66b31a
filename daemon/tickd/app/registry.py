"""The app's jobs by name: the only way from a name in the store to code."""

from collections.abc import Callable
from typing import Any, Protocol

from tickd.app.arguments import Signature
from tickd.app.options import Options


class Registered(Protocol):
    """A `Job`, as seen by the modules that `job.py` imports, which cannot import it in turn."""

    name: str
    _function: Callable[..., Any]
    _is_async: bool
    _options: Options
    _signature: Callable[[], Signature]


registry: dict[str, Registered] = {}
