"""A task's schedule, for people."""

import re
from functools import lru_cache
from itertools import pairwise

from tickd.model.task import Task
from tickd.model.units import format_duration
from tickd.timing.cron import parse_cron
from tickd.timing.fields import DAY, FIELDS, WEEKDAY, Field, parse_numbers

_MOST_LISTED = 6


def expression_of(task: Task) -> str:
    """The schedule as it was written."""
    if task.every:
        return f"every {format_duration(task.every, parts=4)}"
    if task.cron:
        return task.cron
    if task.follows:
        return f"follows {task.follows}"
    return "@reboot" if task.at_boot else "at start" if task.at_start else "manual"


def in_words(task: Task) -> str:
    parts = []
    if task.every:
        parts.append(expression_of(task))
    if task.cron:
        words = _cron_in_words(parse_cron(task.cron, task.name).text)
        parts.append(words.removeprefix("every minute, ") if task.every else words)
    if task.follows:
        parts.append(f"after {task.follows} succeeds")
    if task.between:
        parts.append(f"between {task.between}")
    if task.unless_between:
        parts.append(f"except {task.unless_between}")
    if task.at_start or task.at_boot:
        start = "at start" if task.at_start else "once per boot"
        parts.append(f"and {start}" if task.every or task.cron or task.follows else start)
    if not parts:
        parts.append("when triggered")
    if task.environments:
        parts.append(f"in {' or '.join(task.environments)}")
    text = ", ".join(parts)
    return text[0].upper() + text[1:]


@lru_cache(maxsize=4096)
def _cron_in_words(text: str) -> str:
    written = text.split()
    minute, hour, day, month, weekday = map(_as_it_acts, FIELDS, written)
    by_day = f"{minute} {hour} {day} {month} *"
    # How the two day fields combine is said here: versions of the describer disagree on it.
    if written[2][0] not in "*?" and written[4][0] not in "*?":
        return f"{_describe(by_day)}; also {_describe(f'{minute} {hour} * {month} {weekday}')}"
    if day not in ("*", "?") and weekday not in ("*", "?"):
        return _describe(by_day) + _describe(f"* * * * {weekday}").removeprefix("every minute")
    return _describe(f"{minute} {hour} {day} {month} {weekday}")


def _as_it_acts(field: Field, text: str) -> str:
    """The describer knows no long names, and takes `*/45` for every 45 minutes."""
    if field is WEEKDAY and text == "0-7":
        return "0-6"
    if "/" in text:
        text = _without_false_steps(field, text)
    return re.sub("[a-z]{5,}", lambda name: name[0][:3], text).upper()


def _without_false_steps(field: Field, text: str) -> str:
    """A step starts again with each hour, day or month, so only some keep an even pace."""
    items = text.split(",")
    special = [item for item in items if re.search(r"^l|[lw]$|#", item) and field in (DAY, WEEKDAY)]
    plain = ",".join(item for item in items if item not in special)
    values = parse_numbers(field, plain)
    gaps = {later - earlier for earlier, later in pairwise(values)}
    size = 7 if field is WEEKDAY else field.high - field.low + 1
    if len(values) == size:
        return "*" if len(items) > 1 or field is WEEKDAY else text
    if len(items) == 1 and len(gaps) == 1 and field is not WEEKDAY:
        (step,) = gaps
        if field is not DAY and step * len(values) == size:
            return text
        if len(values) > _MOST_LISTED:
            return f"{values[0]}-{values[-1]}/{step}"
    return ",".join([*map(str, values), *special])


def _describe(text: str) -> str:
    from cron_descriptor import Options, get_description

    options = Options()
    options.locale_code = "en_US"
    options.use_24hour_time_format = True
    try:
        words = str(get_description(text, options))
    except Exception:  # It knows fewer forms than we do, and raises all sorts.
        return f"on the schedule {text}"
    return words[0].lower() + words[1:]
