"""What `bind`, `chain` and `batch` make, and the plan that a dispatch makes of it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any

import msgspec
from msgspec.structs import replace

from tickd.app import telemetry
from tickd.app.listeners import listeners
from tickd.app.options import Options
from tickd.flows.plan import Plan, PlannedBatch, PlannedChain, PlannedJob
from tickd.model.errors import BadArguments, ConfigError
from tickd.model.events import JobDispatching
from tickd.model.ids import new_ids, undelayed
from tickd.model.job import NewJob
from tickd.model.payload import read_payload
from tickd.model.units import MB, format_size

MAX_SIZE = 200_000
"""Calls, chains and batches in one dispatch."""
MAX_BYTES = 128 * MB
MAX_DEPTH = 10

_ADD_MORE = "a running member can add more to its batch"


class Node:
    """A call, a chain or a batch. It can be used any number of times."""

    __slots__ = ()
    _size: int
    _bytes: int
    _depth: int
    _stores: frozenset[str]

    @property
    def _task_name(self) -> str:
        """The default name of a task that dispatches this."""
        raise NotImplementedError

    def _planned(self, planner: "Planner") -> Plan:
        raise NotImplementedError


class Call(Node):
    """A job with its arguments, for a chain or a batch."""

    __slots__ = ("_headers_for", "_name", "_options", "_template")
    _size, _depth = 1, 0

    def __init__(
        self,
        name: str,
        options: Options,
        template: NewJob,
        headers_for: Callable[[str], dict[str, Any]],
    ) -> None:
        if options.unique or options.debounce or options.connection:
            raise _refusal(name, options)
        self._name = name
        self._options = options
        self._template = template
        self._headers_for = headers_for

    def __repr__(self) -> str:
        return f"<tickd.Call of {self._name}>"

    @property
    def _task_name(self) -> str:
        return self._name

    @property
    def _bytes(self) -> int:  # type: ignore[override]
        return len(self._template.payload)

    @property
    def _stores(self) -> frozenset[str]:  # type: ignore[override]
        return frozenset([self._options.store])

    def _planned(self, planner: "Planner") -> Plan:
        job_id, delay = planner.next_id(), self._options.delay
        job = replace(self._template, id=job_id if delay else undelayed(job_id))
        if planner.trace or planner.has_listeners:
            payload = read_payload(job.payload)
            payload.trace = planner.trace
            if planner.has_listeners:
                payload.headers = self._headers_for(job.id) or None
            job = replace(job, payload=msgspec.json.encode(payload))
        not_before = delay.timestamp() if isinstance(delay, datetime) else 0.0
        return PlannedJob(job, self._name, bool(self._options.keep_result), not_before)


class Group(Node):
    """The contents of a chain or a batch. The limits are checked as each member is read."""

    _options: Options | None = None

    def __init__(
        self,
        kind: str,
        members: Iterable[object],
        callbacks: Mapping[str, object] | None = None,
        allow_failures: bool = False,
    ) -> None:
        self._kind = kind
        self._allow_failures = allow_failures
        self._size, self._bytes, self._depth, self._stores = 1, 0, 1, frozenset()
        if isinstance(members, Node) or not isinstance(members, Iterable):
            raise BadArguments(f"{kind} takes a list of calls, as in {kind}([resize.bind(7)])")
        noun = "link" if kind == "chain" else "member"
        self._members = [self._add(each, noun, at) for at, each in enumerate(members, 1)]
        self._callbacks = {name: self._add(each, name) for name, each in (callbacks or {}).items()}

    @property
    def _task_name(self) -> str:
        first = self._members[0]._task_name if self._members else "empty"
        return f"{self._kind}-{first.removeprefix('chain-').removeprefix('batch-')}"

    @property
    def _send_options(self) -> Options:
        return self._options or Options(store=next(iter(self._stores), ""))

    def _planned(self, planner: "Planner") -> PlannedChain | PlannedBatch:
        own_id, members = planner.next_id(), [each._planned(planner) for each in self._members]
        if self._kind == "chain":
            return PlannedChain(own_id, members)
        callbacks = {name: each._planned(planner) for name, each in self._callbacks.items()}
        return PlannedBatch(own_id, members, callbacks, self._allow_failures)

    def _add(self, node: object, noun: str, position: int = 0) -> Node:
        if not isinstance(node, Node):
            place = f"{noun} {position}" if position else noun
            raise BadArguments(f"{self._kind}: {place} {_why_not_a_node(node)}")
        if isinstance(node, Group) and node._options:
            raise BadArguments(f"{self._kind}: give .options() to the outermost flow only")
        self._size += node._size
        self._bytes += node._bytes
        self._depth = max(self._depth, node._depth + 1)
        self._stores |= node._stores
        if fault := self._fault():
            raise BadArguments(f"{self._kind}: {fault}")
        return node

    def _fault(self) -> str:
        if self._size > MAX_SIZE + 1:
            return f"it has more than the limit of {MAX_SIZE:,} calls and flows; {_ADD_MORE}"
        if self._bytes > MAX_BYTES:
            return f"its calls are larger than the limit of {format_size(MAX_BYTES)}; {_ADD_MORE}"
        if self._depth > MAX_DEPTH:
            return f"it is nested more than the limit of {MAX_DEPTH} levels deep"
        if len(self._stores) > 1:
            return "its jobs name different stores, and a flow lives in one"
        return ""


class Planner:
    """What the jobs of one dispatch share: a source of ids, and the trace.

    A `template` is for a schedule, so it gets no trace and no listener is called.
    """

    def __init__(self, node: Node, template: bool = False, after: str = "") -> None:
        # A template gets no ids, or each reading of a schedule would look like a change.
        self.next_id = iter([""] * node._size if template else new_ids(node._size, after)).__next__
        self.trace = None if template else telemetry.current_trace()
        self.has_listeners = not template and JobDispatching in listeners


def _why_not_a_node(value: object) -> str:
    if hasattr(value, "bind") and hasattr(value, "dispatch_many"):
        return "is a job, and not a call of it; write .bind(), with its arguments"
    if isinstance(value, list | tuple | Iterator):
        return "is a list; write chain(*calls) or batch(calls)"
    return f"is {type(value).__name__}, and must be made by a job's .bind(), chain() or batch()"


def _refusal(name: str, options: Options) -> ConfigError:
    if options.connection:
        why = "give it to the flow, as in batch(calls).options(connection=db).dispatch()"
        return ConfigError.at(f"job {name}: connection", why)
    option, off = ("unique", "False") if options.unique else ("debounce", "None")
    return ConfigError.at(
        f"job {name}: {option}",
        "a chain or batch runs each of its calls, so none can give way to another; "
        f"write .options({option}={off}).bind(…)",
    )
