"""The options of a job."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, TypedDict, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from tickd.app.app_connections import AppConnection, AsyncAppConnection, app_connection
from tickd.app.headers import checked_headers
from tickd.app.job_names import exception_name
from tickd.app.limits import Rate, parse_key, parse_rate
from tickd.config import values
from tickd.model.errors import ConfigError, Problem
from tickd.model.units import DAY, LONGEST_DURATION, Duration, parse_duration

T = TypeVar("T")

_LONGEST_LIST = 10_000


@dataclass(frozen=True)
class Exponential:
    """What `exponential` returns."""

    _first: float
    _up_to: float


def exponential(first: Duration = "1s", up_to: Duration = "1h") -> Exponential:
    """A `backoff` that doubles after each try. Each pause is cut at random by up to a half."""
    try:
        backoff = Exponential(parse_duration(first), parse_duration(up_to))
        if not 0 < backoff._first <= backoff._up_to:
            raise ValueError("the first pause must be above 0, and no longer than up_to")
    except ValueError as error:
        raise ConfigError.at("exponential", str(error)) from None
    return backoff


class OptionKeys(TypedDict, total=False):
    queue: str
    delay: Duration | datetime
    tries: int
    backoff: Duration | Sequence[Duration] | Exponential
    retry_on: type[BaseException] | Sequence[type[BaseException]]
    max_crashes: int
    timeout: Duration
    retry_until: Duration | datetime
    expires: Duration | datetime
    headers: Mapping[str, Any]
    unique: bool
    concurrency: int
    rate: str | None
    key: str | None
    debounce: Duration | None
    keep_result: bool | Duration
    store: str
    connection: object
    after_commit: bool


class Options(Struct, frozen=True):
    """A job's parsed options. None leaves the choice to the worker."""

    queue: str = "default"
    delay: float | datetime = 0.0
    tries: int | None = None
    backoff: tuple[float, ...] | Exponential | None = None
    max_crashes: int | None = None
    timeout: float | None = None
    retry_until: float | datetime | None = None
    unique: bool = False
    concurrency: int = 0
    keep_result: float = 0.0
    store: str = ""
    retry_on: tuple[str, ...] | None = None
    expires: float | datetime = 0.0
    headers: dict[str, Any] = {}
    connection: AppConnection | AsyncAppConnection | None = None
    after_commit: bool = True
    rate: Rate | None = None
    key: str = ""
    debounce: float = 0.0

    def changed(self, keys: Mapping[str, object], job: str) -> "Options":
        problems: list[Problem] = []
        parsed = values.parse_table(keys, _PARSERS, f"job {job}", problems, _HINTS)
        for problem in problems:
            if not problem.warning:
                raise ConfigError(problems)
            warnings.warn(str(problem), stacklevel=3)
        if "headers" in parsed:
            parsed["headers"] = self.headers | parsed["headers"]
        options = replace(self, **parsed)
        if options.unique and options.debounce:
            why = "unique keeps the first of several dispatches, and debounce the last; choose one"
            raise ConfigError.at(f"job {job}", why)
        return options


def _span_or_moment(value: object) -> float | datetime:
    if not isinstance(value, datetime):
        return parse_duration(value)
    if value.tzinfo is None:
        raise ValueError("a datetime needs a time zone, as in datetime.now(UTC)")
    return value


def _delay(value: object) -> float | datetime:
    """A due has 13 digits on Redis, so a time such as `datetime.max` is brought nearer."""
    if isinstance(delay := _span_or_moment(value), datetime):
        return min(delay, datetime.now(UTC) + timedelta(seconds=LONGEST_DURATION))
    return delay


def _list_of(parse: Callable[[object], T]) -> Callable[[object], tuple[T, ...]]:
    def parse_all(value: object) -> tuple[T, ...]:
        if isinstance(value, list | tuple) and len(value) > _LONGEST_LIST:
            raise ValueError(f"has {len(value):,} entries, and the limit is {_LONGEST_LIST:,}")
        return values.one_or_more(parse)(value)

    return parse_all


def _backoff(value: object) -> tuple[float, ...] | Exponential:
    if value is exponential:
        raise ValueError('call it, as in exponential("1s", up_to="1h")')
    return value if isinstance(value, Exponential) else _list_of(parse_duration)(value)


def _exception(value: object) -> str:
    if not (isinstance(value, type) and issubclass(value, BaseException)):
        raise ValueError(
            "must be exception classes, as in retry_on=(ConnectionError, TimeoutError)"
        )
    return exception_name(value)


_FROM_CELERY = {
    "countdown": "delay",
    "eta": "delay",
    "max_retries": "tries",
    "autoretry_for": "retry_on",
    "rate_limit": "rate",
    "time_limit": "timeout",
    "soft_time_limit": "timeout",
}
_HINTS = {theirs: f'; did you mean "{ours}"?' for theirs, ours in _FROM_CELERY.items()}
_PARSERS: dict[str, Callable[[object], Any]] = {
    "queue": values.queue_name,
    "delay": _delay,
    "tries": values.integer(0),
    "backoff": _backoff,
    "retry_on": _list_of(_exception),
    "expires": _span_or_moment,
    "headers": checked_headers,
    "max_crashes": values.integer(0),
    "timeout": parse_duration,
    "retry_until": _span_or_moment,
    "unique": values.boolean,
    "concurrency": values.integer(0),
    "rate": parse_rate,
    "key": parse_key,
    "debounce": lambda value: 0.0 if value is None else parse_duration(value),
    "keep_result": lambda value: DAY * value if isinstance(value, bool) else parse_duration(value),
    "store": values.string,
    "connection": app_connection,
    "after_commit": values.boolean,
}
