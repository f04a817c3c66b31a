"""The keys of `[sqs.NAME]`."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from tickd.config import values
from tickd.config.values import Parser, parse_table
from tickd.model.config import Inlet, Pool
from tickd.model.errors import Problem
from tickd.model.units import parse_duration, quote
from tickd.sqs.address import address_of, queue_at


def _wait(value: object) -> int:
    if (seconds := parse_duration(value)) not in range(1, 21):
        raise ValueError(f"must be whole seconds from 1s to 20s, as SQS has it, not {quote(value)}")
    return int(seconds)


INLET_KEYS: dict[str, Parser] = {
    "job": values.name,
    "queue": values.queue_name,
    "url": lambda value: queue_at(values.text(value)).url,
    "prefetch": values.integer(1, 100_000),
    "wait": _wait,
}
_HINTS = {
    "region": "; set $AWS_DEFAULT_REGION, or give the queue's url",
    "endpoint": "; set $AWS_ENDPOINT_URL",
    "endpoint_url": "; set $AWS_ENDPOINT_URL",
    "queue_url": '; did you mean "url"?',
}


def with_fifo_names(tables: Mapping[str, object]) -> dict[str, object]:
    """TOML reads `[sqs.orders.fifo]` as a table inside `orders`."""
    named = dict(tables)
    for name, table in tables.items():
        if isinstance(table, dict) and isinstance(table.get("fifo"), dict):
            named[f"{name}.fifo"] = table["fifo"]
            named[name] = {key: table[key] for key in table if key != "fifo"}
            if not named[name]:
                del named[name]
    return named


def make_inlet(
    name: str,
    table: Mapping[str, object],
    place: str,
    pools: Sequence[Pool],
    problems: list[Problem],
) -> Inlet:
    inlet = Inlet(name, **parse_table(table, INLET_KEYS, place, problems, _HINTS))
    try:
        values.name(name)
        if "url" not in table:
            address_of(inlet)
    except ValueError as error:
        problems.append(Problem(place, f"{error}; or name the queue with the key url"))
    if inlet.job or inlet.queue:
        return inlet
    # Only unreadable messages go there, and it takes a worker to fail them.
    served = [queue for pool in pools if not pool.store for queue in pool.queues]
    return replace(inlet, queue=served[0] if served and "default" not in served else "default")
