"""A function's signature, whatever its annotations name."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

_HOW: dict[str, Any] = {}
if sys.version_info >= (3, 14):
    from annotationlib import Format

    # Python 3.14 evaluates annotations when they are read, and a name may exist only for mypy.
    _HOW["annotation_format"] = Format.FORWARDREF


def signature_of(function: Callable[..., object], follow_wrapped: bool = True) -> inspect.Signature:
    return inspect.signature(function, follow_wrapped=follow_wrapped, **_HOW)
