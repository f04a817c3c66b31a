"""`rate`, `key` and `debounce`: reading them, and putting them on a job."""

import re
from collections.abc import Callable, Mapping
from string import Formatter
from typing import NamedTuple

from msgspec.structs import replace

from tickd.app.other_types import to_json
from tickd.config import values
from tickd.model.errors import BadArguments, ConfigError, describe
from tickd.model.functions import signature_of
from tickd.model.job import NewJob
from tickd.model.json_values import in_order
from tickd.model.text import suggest
from tickd.model.units import parse_duration, possible_months, quote

MAX_RATE = 1_000_000
LONGEST_DEBOUNCE = 10
"""How long dispatches can put off a debounced job, in multiples of its `debounce`."""

_ANY_WIDTH = 10**9
# A store counts claims, and jobs start a varying time later. So the period is made longer.
_MARGIN, _LONGEST_MARGIN = 0.02, 0.05
_RATE = re.compile(r"([0-9]+(?:[,_][0-9]{3})*)\s*(?:/|\sper\s)\s*(.+)", re.IGNORECASE)


class Rate(NamedTuple):
    starts: int
    period: float


def parse_rate(value: object) -> Rate | None:
    if value is None:
        return None
    malformed = ValueError(
        f"{quote(value)} is not a rate; write a whole number of starts and a period, as in "
        '"10/s", "100/5m" or "1/2h"'
    )
    match = _RATE.fullmatch(value.strip()) if isinstance(value, str) and len(value) < 100 else None
    if not match:
        raise malformed
    period = f"1{match[2]}" if match[2][0].isalpha() else match[2]
    if possible_months(period):
        raise ValueError(f'{quote(value)} could be minutes or months; write "m", or days')
    try:
        rate = Rate(int(re.sub("[,_]", "", match[1])), parse_duration(period))
    except ValueError as error:
        raise (error if "months" in str(error) else malformed) from None
    if not 1 <= rate.starts <= MAX_RATE or rate.period < 0.001:
        raise ValueError(f"{quote(value)} must be 1 to {MAX_RATE:,} starts, in at least 1ms")
    return rate


def parse_key(value: object) -> str:
    if value is None:
        return ""
    template = values.string(value)
    try:
        names = [_root_of(field) for field, _, _ in _fields_of(template)]
    except ValueError as error:
        raise ValueError(f"{quote(template)} is not a template: {error}") from None
    if not names or not all(name.isidentifier() for name in names):
        example = template if template.isidentifier() else "account"
        raise ValueError(f'{quote(template)} names no argument; write it as "{{{example}}}"')
    return template


def check_key(template: str, job: str, function: Callable[..., object]) -> None:
    parameters = signature_of(function).parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return  # Then only a dispatch can tell.
    for name in (_root_of(field) for field, _, _ in _fields_of(template)):
        if name not in parameters:
            hint = (
                suggest(name, parameters)
                or f"; its arguments are: {', '.join(parameters) or 'none'}"
            )
            raise ConfigError.at(f"job {job}: key", f'the job has no argument "{name}"{hint}')


def key_value(template: str, job: str, arguments: Mapping[str, object]) -> str:
    """The filled-in key as a digest, since arguments may be long or secret."""
    from hashlib import sha256

    formatter, digest = Formatter(), sha256(job.encode())
    for field, spec, conversion in _fields_of(template):
        try:
            value = formatter.get_field(field, (), arguments)[0]
            if spec or conversion or type(value) is int:  # So that 7 and "7" are one account.
                value = format(formatter.convert_field(value, conversion), spec)
        except Exception as error:
            raise BadArguments(f'{job}: key: "{{{field}}}" fails with {describe(error)}') from None
        if callable(value):
            raise BadArguments(f'{job}: key: "{{{field}}}" is a method, and a template calls none')
        digest.update(b"\1" + in_order(value, to_json))
    return digest.hexdigest()[:32]


def limited(job: NewJob, name: str, key: str, rate: Rate | None, debounce: float) -> NewJob:
    """The job with its gate, rate and debounce set. `key` is empty if it has none."""
    if rate:
        period = rate.period + min(rate.period * _MARGIN, _LONGEST_MARGIN)
        job = replace(job, width=job.width or _ANY_WIDTH, rate=rate.starts, period=period)
    if job.width:
        job = replace(job, gate=key or name, hidden=bool(key or rate))
    if debounce:
        delay, longest = job.delay + debounce, job.delay + LONGEST_DEBOUNCE * debounce
        job = replace(job, debounce=key or name, delay=delay, longest_delay=longest, hidden=True)
    return job


def _fields_of(template: str) -> list[tuple[str, str, str | None]]:
    parsed = Formatter().parse(template)
    return [(field, spec or "", how) for _, field, spec, how in parsed if field is not None]


def _root_of(field: str) -> str:
    return re.split(r"[.\[]", field)[0]
