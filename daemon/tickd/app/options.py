"""The options of a job."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any, TypedDict

from msgspec import Struct
from msgspec.structs import replace

from tickd.config import values
from tickd.model.errors import ConfigError, Problem
from tickd.model.units import DAY, Duration, parse_duration


class OptionKeys(TypedDict, total=False):
    queue: str
    delay: Duration | datetime
    tries: int
    backoff: Duration | Sequence[Duration]
    max_crashes: int
    timeout: Duration
    retry_until: Duration | datetime
    unique: bool
    concurrency: int
    keep_result: bool | Duration
    store: str


class Options(Struct, frozen=True):
    """None leaves the choice to the worker."""

    queue: str = "default"
    delay: float | datetime = 0.0
    tries: int | None = None
    backoff: tuple[float, ...] | None = None
    max_crashes: int | None = None
    timeout: float | None = None
    retry_until: float | datetime | None = None
    unique: bool = False
    concurrency: int = 0
    keep_result: float = 0.0
    store: str = ""

    def changed(self, keys: Mapping[str, object], job: str) -> "Options":
        problems: list[Problem] = []
        parsed = values.parse_table(keys, _PARSERS, f"job {job}", problems)
        for problem in problems:
            if not problem.warning:
                raise ConfigError(problems)
            warnings.warn(str(problem), stacklevel=3)
        return replace(self, **parsed)


def _span_or_moment(value: object) -> float | datetime:
    if not isinstance(value, datetime):
        return parse_duration(value)
    if value.tzinfo is None:
        raise ValueError("a datetime needs a time zone, as in datetime.now(UTC)")
    return value


_PARSERS: dict[str, Callable[[object], Any]] = {
    "queue": values.queue_name,
    "delay": _span_or_moment,
    "tries": values.integer(0),
    "backoff": values.one_or_more(parse_duration),
    "max_crashes": values.integer(0),
    "timeout": parse_duration,
    "retry_until": _span_or_moment,
    "unique": values.boolean,
    "concurrency": values.integer(0),
    "keep_result": lambda value: DAY * value if isinstance(value, bool) else parse_duration(value),
    "store": values.string,
}
