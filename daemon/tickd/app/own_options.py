"""The options that a dispatch sets itself. A retry keeps these, and renews the others."""

from collections.abc import Iterable
from operator import attrgetter
from typing import Any

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from tickd.app.options import Exponential, Options

NONE_OF_ITS_OWN = Raw(b"{}")

_RENEWABLE = (
    *("queue", "tries", "backoff", "retry_on", "max_crashes", "timeout", "retry_until", "expires"),
    *("keep_result", "concurrency", "rate", "key"),
)
_renewable_of = attrgetter(*_RENEWABLE)
_decode = msgspec.json.Decoder(dict[str, Any]).decode


def own_options(earlier: Raw, old: Options, new: Options, named: Iterable[str]) -> Raw:
    """Those that were set earlier, and those that are named or differ now, as JSON."""
    own = {
        name: vars(value) if isinstance(value, Exponential) else value
        for name, was, value in zip(_RENEWABLE, _renewable_of(old), _renewable_of(new), strict=True)
        if value != was or name in named
    }
    return Raw(msgspec.json.encode(_decode(earlier) | own)) if own else earlier


def with_own_options(options: Options, own: Raw) -> Options:
    types, stored = Options.__annotations__, _decode(own)
    values = {
        name: msgspec.convert(stored[name], types[name]) for name in _RENEWABLE & stored.keys()
    }
    return replace(options, **values)
