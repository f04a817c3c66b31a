"""`NAME=VALUE`: an exact test of one of a job's arguments."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self, TypeVar

import msgspec
from msgspec import Raw

from tickd.model.job import Payload
from tickd.model.parameters import Parameters, canonical, digest
from tickd.model.text import printable, shorten, valid

T = TypeVar("T")

NAME = r"[^\W\d][\w-]*(?:\.[\w@:-]+)*"
_AS_IN_PYTHON = {"True": "true", "False": "false", "None": "null"}
_UNREADABLE = (ValueError, RecursionError, msgspec.MsgspecError)

Verdict = Literal["yes", "no", "absent", "unknown"]
"""`absent`: the job has no such parameter. `unknown`: its arguments cannot be given their names."""


@dataclass(frozen=True)
class Condition:
    name: str
    inside: tuple[str, ...]
    """The keys and positions that lead from the argument to the value."""
    value: str

    @classmethod
    def of(cls, text: str) -> Self:
        path, _, value = text.partition("=")
        name, *inside = path.strip().split(".")
        return cls(name, tuple(inside), value.strip())

    def __str__(self) -> str:
        return f"{'.'.join([self.name, *self.inside])}={self.value}"

    @cached_property
    def accepted(self) -> frozenset[bytes]:
        """In JSON. A shell takes quotes away, so 42 stands for the string as well as the number."""
        as_text = canonical(self.value)
        with suppress(*_UNREADABLE):
            value = msgspec.json.decode(_AS_IN_PYTHON.get(self.value, self.value))
            return frozenset([canonical(value), *[as_text] * (not isinstance(value, str))])
        return frozenset([as_text])

    def verdict_on(self, payload: Payload, known: Iterable[Parameters]) -> Verdict:
        """`known` has each account of the job's parameters. During a deploy they may differ."""
        if (argument := self._named_in(payload.kwargs)) is not None:
            return self._verdict_on_argument(argument)
        verdicts: set[Verdict] = {
            self._verdict_under(parameters, passed)
            for parameters in known
            if (passed := parameters.arguments_of(payload)) is not None
        }
        if len(answers := verdicts - {"absent"}) > 1 or (payload.args and not verdicts):
            return "unknown"
        return answers.pop() if answers else "absent"

    def is_default_of(self, parameters: Parameters) -> bool:
        return not self.inside and self._named_in(parameters.defaults) in self._digests

    @cached_property
    def _digests(self) -> Sequence[str]:
        return list(map(digest, self.accepted))

    def _verdict_under(self, parameters: Parameters, passed: Mapping[str, Raw]) -> Verdict:
        if (argument := self._named_in(passed)) is not None:
            return self._verdict_on_argument(argument)
        if self._named_in(parameters.defaults) is None:
            return "absent"
        return "yes" if self.is_default_of(parameters) else "no"

    def _verdict_on_argument(self, argument: Raw) -> Verdict:
        with suppress(LookupError, TypeError, *_UNREADABLE):
            value = msgspec.json.decode(argument)
            for key in self.inside:
                value = value[int(key) if isinstance(value, list) else key]
            if canonical(value) in self.accepted:
                return "yes"
        return "no"

    def _named_in(self, by_name: Mapping[str, T]) -> T | None:
        """A name in the wrong case counts, or a search would take it for a word, which is loose."""
        if self.name in by_name:
            return by_name[self.name]
        return next((by_name[key] for key in by_name if key.lower() == self.name.lower()), None)


def checked_condition(text: str) -> Condition:
    """Raises `ValueError` with the cause."""
    condition, typed = Condition.of(valid(text)), printable(shorten(text, 60))
    if not re.match(rf"\s*{NAME}\s*=(?!=)", text):
        raise ValueError(
            f'"{typed}" is not of the form NAME=VALUE, as in customer=42 or order.customer=42'
        )
    if not condition.value:  # An unset shell variable must not select other jobs.
        raise ValueError(f'"{typed}" has no value; an empty string is written as ""')
    return condition
