"""A job's parameters, for processes that do not import the app.

A payload has its positional arguments without their names, and lacks those left at a default.
"""

from collections.abc import Mapping
from hashlib import sha256

import msgspec
from msgspec import Raw, Struct

from tickd.model.job import Payload


class Parameters(Struct, frozen=True, omit_defaults=True):
    positional: tuple[str, ...] = ()
    keyword_only: tuple[str, ...] = ()
    rest: str = ""
    """The name of `*args`."""
    takes_any_keyword: bool = False
    defaults: dict[str, str] = {}
    """The digest of each default, since a default may be a secret. Empty if it is not JSON."""

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.positional, *self.keyword_only, *filter(None, [self.rest]))

    def arguments_of(self, payload: Payload) -> Mapping[str, Raw] | None:
        """Those that were passed, by name. None if the job was made for other parameters."""
        by_position = dict(zip(self.positional, payload.args, strict=False))
        passed, surplus = by_position | payload.kwargs, payload.args[len(by_position) :]
        named = {*self.positional, *self.keyword_only}
        if (
            (surplus and not self.rest)
            or by_position.keys() & payload.kwargs.keys()
            or named - passed.keys() - self.defaults.keys()
            or (passed.keys() - named and not self.takes_any_keyword)
        ):
            return None
        return {self.rest: Raw(msgspec.json.encode(surplus))} | passed if self.rest else passed


def canonical(value: object) -> bytes:
    """JSON that is the same for equal values, such as 42 and 42.0."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return msgspec.json.encode(value, order="sorted")


def digest(data: bytes) -> str:
    return sha256(data).hexdigest()[:16]


def decode_parameters(data: bytes) -> dict[str, Parameters]:
    """By job name."""
    return msgspec.json.decode(data or b"{}", type=dict[str, Parameters])
