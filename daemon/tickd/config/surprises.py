"""Valid schedules that do not mean what they seem to. `check` and `status` name them."""

import re
import time
from collections.abc import Iterator
from datetime import datetime

from tickd.config.text import shown
from tickd.model.config import Config
from tickd.model.errors import Problem
from tickd.model.task import Task
from tickd.model.text import some_of
from tickd.model.units import DAY
from tickd.timing.cron import cron_warnings
from tickd.timing.zones import zone_named

_WEEK_AND_WEEKDAY = re.compile(r"\S+ \S+ ([0-9]{1,2})-([0-9]{1,2}) \S+ ([0-7]|[A-Za-z]{3})")


def surprises_of(task: Task, has_own_zone: bool) -> Iterator[str]:
    if "/" in task.cron:
        yield from cron_warnings(task.cron)
        yield from _uneven_steps(task.cron)
    if (week := _WEEK_AND_WEEKDAY.fullmatch(task.cron)) and int(week[2]) - int(week[1]) == 6:
        yield (
            f'it runs on each of the days {week[1]} to {week[2]}, and also on every "{week[3]}"; '
            f'for the first such weekday of a month, write "{week[3]}#1", with * as the day'
        )
    is_in_days = task.every and not task.every % DAY
    if is_in_days and has_own_zone and _differ(task.timezone, "UTC"):
        yield (
            f"an interval of days is due at midnight UTC, not at midnight in {task.timezone}; "
            "for a local time, use cron"
        )


def _uneven_steps(cron: str) -> Iterator[str]:
    for text, size, unit in zip(cron.split(), (60, 24), "mh", strict=False):
        if (step := re.fullmatch(r"\*/([0-9]{2})", text)) and size / 2 < int(step[1]) < size:
            advice = f'for even gaps, set `every` to "{step[1]}{unit}"'
            yield f'"{text}" matches only 0 and {step[1]}; {advice}'


def zone_surprises(config: Config, djangos_zone: str) -> Iterator[Problem]:
    """Warn if the tasks go by the host's zone, and the app's own clock by another."""
    hosts_zone = config.settings.timezone
    if not djangos_zone or config.settings.explicit_timezone:
        return
    names = [task.name for task in config.tasks if _goes_by_default_zone(task)]
    if names and _differ(djangos_zone, hosts_zone):
        text = (
            f"the times of {some_of(names)} are in this host's zone, {hosts_zone}, and not in "
            f'Django\'s TIME_ZONE; at the top of the file, write timezone = "{djangos_zone}", or '
            "name the zone that is meant"
        )
        yield Problem(shown(config.source.path), text, warning=True, surprise=True)


def _goes_by_default_zone(task: Task) -> bool:
    names_hours_or_days = set(task.cron.split()[1:]) - {"*"}
    is_local = names_hours_or_days or task.between or task.unless_between
    return bool(is_local) and not (task.timezone or task.from_crontab)


def _differ(one: str, other: str) -> bool:
    """Whether their clocks differ on any day of the coming year."""
    try:
        zones = zone_named(one), zone_named(other)
    except ValueError:
        return True
    days = (time.time() + day * DAY for day in range(366))
    return any(len({datetime.fromtimestamp(at, z).utcoffset() for z in zones}) > 1 for at in days)
