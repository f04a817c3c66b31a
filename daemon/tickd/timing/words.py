"""A task's schedule, for people."""

import re
from functools import lru_cache

from tickd.model.task import Task
from tickd.model.units import format_duration
from tickd.timing.cron import parse_cron
from tickd.timing.fields import FIELDS, Field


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
    text = " ".join(map(_as_it_acts, FIELDS, text.split()))
    minute, hour, day, month, weekday = text.upper().split()
    if day[0] not in "*?" and weekday[0] not in "*?":
        # Either field is enough for cron, and the describer would say that both must match.
        by_day = _describe(f"{minute} {hour} {day} {month} *")
        return f"{by_day}; also {_describe(f'{minute} {hour} * {month} {weekday}')}"
    return _describe(text.upper())


def _as_it_acts(field: Field, text: str) -> str:
    """The describer knows no long names, and takes `*/90` at its word."""
    step = re.fullmatch(r"\*/([0-9]+)", text)
    if step and field.position < 2 and int(step[1]) > field.high:
        return "0"
    return re.sub("[a-z]{5,}", lambda name: name[0][:3], text)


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
