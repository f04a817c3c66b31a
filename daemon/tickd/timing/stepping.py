"""The only code that uses croniter, which expands ranges and steps through a day's times.

Its versions disagree about odd expressions, and a task's times must not depend on the version that
the app has installed. So croniter never gets the user's text, only numbers that all read alike.
"""

from datetime import datetime, timedelta
from functools import lru_cache
from typing import cast

_ANY_DAY = datetime(2001, 1, 1)


@lru_cache(maxsize=1024)
def ascending(first: int, last: int, step: int) -> tuple[int, ...]:
    """The values of `first-last/step`. Every field's numbers fit in the minute's."""
    if first + step > last:  # Some versions take `5-5` for the whole field.
        return (first,)
    from croniter import croniter

    minutes = croniter.expand(f"{first}-{last}/{step} * * * *")[0][0]
    return tuple(range(60) if minutes == ["*"] else cast("list[int]", minutes))


@lru_cache(maxsize=2048)
def next_time(minutes: tuple[int, ...], hours: tuple[int, ...], earliest: int) -> int | None:
    """The first matching minute of a day from this one on, or None if the day has no more."""
    from croniter import croniter

    expression = f"{','.join(map(str, minutes))} {','.join(map(str, hours))} * * *"
    # Each call has its own croniter, since threads cannot share one.
    found = croniter(expression, _ANY_DAY + timedelta(minutes=earliest - 1)).get_next(datetime)
    return found.hour * 60 + found.minute if found.date() == _ANY_DAY.date() else None
