"""Tasks with their coming slots."""

from contextlib import suppress
from itertools import islice

from tickd.config import values
from tickd.config.locate import folder_of
from tickd.config.text import read_text
from tickd.config.toml import parse_top_level
from tickd.config.variables import Variables, expanded
from tickd.model.config import Config, Source
from tickd.model.errors import ConfigError
from tickd.model.task import Task
from tickd.timing.cron import parse_cron
from tickd.timing.host_zone import host_zone
from tickd.timing.schedule import Schedule, schedule_of


def next_slot(config: Config, task: Task, after: float) -> float | None:
    """None for a task that has no slots in this environment."""
    if not task.runs_in(config.location.environment):
        return None
    return schedule_of(task, config.settings.timezone).after(after)


def next_slots(config: Config, task: Task, after: float, count: int) -> list[float]:
    if not task.runs_in(config.location.environment):
        return []
    return list(islice(schedule_of(task, config.settings.timezone).slots(after), count))


def schedule_of_expression(expression: str, zone: str) -> Schedule:
    """Raises ValueError."""
    schedule = Schedule(parse_cron(expression), 0, zone)
    if not schedule.ever_fires():
        raise ValueError(f'"{expression}" can never fire')
    return schedule


def default_zone(source: Source | None) -> str:
    """The configuration's zone if there is a readable one, else the host's."""
    with suppress(ConfigError, KeyError, ValueError):
        if source and not source.is_crontab:
            top = parse_top_level(read_text(source.path, ""), "")
            variables = Variables(top, folder_of(source))
            return values.zone(expanded(top, variables, "", [])["timezone"])
    return host_zone()
