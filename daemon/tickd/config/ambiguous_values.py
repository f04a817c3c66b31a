"""Values that are well formed, and that may not mean what their author thinks.

It depends on the key: "6M" is minutes as a timeout, and may be months as an age.
"""

from collections.abc import Callable

from tickd.config.clock_times import window_warning
from tickd.model.units import MB, format_size, parse_size, possible_months, quote

_NO_SUMMER_TIME = {"EST": "America/New_York", "MST": "America/Denver"}


def ambiguity_in(key: str, value: object) -> str:
    """A warning that says how the value is read, or "" if it is unambiguous.

    Raises ValueError where the wrong reading would delete something.
    """
    return _CHECKS[key](value) if key in _CHECKS else ""


def _age(value: object) -> str:
    if count := possible_months(value):
        raise ValueError(f"{quote(value)} could be minutes or months; {_spellings(count)}")
    return ""


def _wait(value: object) -> str:
    """Nobody waits for 5 or 30 months, so "5M" and "30M" are minutes."""
    if (count := possible_months(value)) not in (1, 2, 3, 4, 6, 12):
        return ""
    return f"{quote(value)} is read as minutes, not months; {_spellings(count)}"


def _spellings(count: float) -> str:
    return f'write "{count:g}m" for minutes, or days, as in "{count * 30:g}d"'


def _memory(value: object) -> str:
    size = parse_size(value)
    if not size or 8 * MB < size < 2**38 or str(value).strip()[-1].isalpha():
        return ""
    return (
        f"{quote(value)} is read as {format_size(size)}, since a bare number is MB; "
        'give it a unit, as in "512MB" or "2GB"'
    )


def _zone(value: object) -> str:
    if not (place := _NO_SUMMER_TIME.get(str(value).strip().upper())):
        return ""
    return f'{quote(value)} is read as standard time all year; "{place}" has summer time too'


_CHECKS: dict[str, Callable[[object], str]] = {
    **dict.fromkeys(("keep_history", "older_than", "since"), _age),
    **dict.fromkeys(("every", "catch_up", "delay", "retry_until", "keep_result"), _wait),
    **dict.fromkeys(("memory", "kill_memory"), _memory),
    **dict.fromkeys(("between", "unless_between"), window_warning),
    "timezone": _zone,
}
