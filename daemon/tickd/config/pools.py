"""Worker keys."""

from collections.abc import Mapping

from tickd.config import values
from tickd.config.locate import store_url
from tickd.config.tasks import TASK_KEYS
from tickd.config.values import Parser, parse_table
from tickd.model.config import Pool
from tickd.model.errors import Problem
from tickd.model.units import parse_duration, parse_size

MAX_QUEUES = 64
MAX_CONCURRENCY = 2000


def _queues(value: object) -> tuple[str, ...]:
    queues = tuple(dict.fromkeys(values.one_or_more(values.queue_name)(value)))
    if not 1 <= len(queues) <= MAX_QUEUES:
        raise ValueError(f"must name from 1 to {MAX_QUEUES} queues")
    return queues


POOL_KEYS: dict[str, Parser] = {
    "queues": _queues,
    "processes": values.integer(0, 500),
    "max_processes": values.integer(1, 500),
    "extra_processes": values.integer(0, 500),
    "shrink_after": values.duration_from(1, "1s"),
    "concurrency": values.integer(1, MAX_CONCURRENCY),
    "tries": values.integer(0),
    "backoff": values.one_or_more(parse_duration),
    "max_crashes": values.integer(0),
    "timeout": parse_duration,
    "kill_after": parse_duration,
    "restart_on": values.one_or_more(values.dotted_name),
    "memory": parse_size,
    "kill_memory": parse_size,
    "max_jobs": values.integer(0),
    "max_time": parse_duration,
    "rest": parse_duration,
    "sleep": values.duration_from(0.01, "10ms"),
    "force": values.boolean,
    "unknown_for": parse_duration,
    "env": lambda value: tuple(values.environment(value).items()),
    **{key: TASK_KEYS[key] for key in ("env_file", "user", "nice")},
}
_HINTS = dict.fromkeys(("threads", "prefetch"), '; did you mean "concurrency"?')
_HINTS |= {"autoscale": '; did you mean "max_processes"?', "min_processes": '; that is "processes"'}


def fault_in_sizes(pool: Pool) -> str:
    if 0 < pool.max_processes < pool.processes:
        return (
            f"max_processes is {pool.max_processes}, but processes, the least, is {pool.processes}"
        )
    return ""


def make_pool(
    name: str, table: Mapping[str, object], place: str, folder: str, problems: list[Problem]
) -> Pool:
    try:
        values.name(name)
    except ValueError as error:
        problems.append(Problem(place, str(error)))
    parsers = POOL_KEYS | {"store": lambda value: store_url(value, folder)}
    pool = Pool(name, **parse_table(table, parsers, place, problems, _HINTS))
    if fault := fault_in_sizes(pool):
        problems.append(Problem(place, fault))
    if pool.concurrency > 1 and pool.max_crashes == 1:
        fault = "with max_crashes = 1 each job runs alone, so concurrency has no effect"
        problems.append(Problem(place, fault, warning=True))
    return pool
