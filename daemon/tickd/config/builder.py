"""`schedule`: the fluent way to define tasks in an app."""

import functools
import os
import re
import shlex
from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self

from tickd.config.builder_calls import BuilderCall, TakesCalls, place_of_call
from tickd.config.promises import Part
from tickd.config.task_options import Path, TaskOptions
from tickd.model.task import Action
from tickd.model.text import suggest

_LARAVEL = {
    "command": "module",
    "then_ping": "ping_after",
    "ping_on_success": "ping_success",
    "ping_on_failure": "ping_failure",
    "email_output_to": "mail_to",
    "email_output_on_failure": "mail_to",
}


class Named(Protocol):
    """A job, as far as a schedule cares."""

    @property
    def name(self) -> str: ...


class Bound(Protocol):
    """What `bind`, `chain` or `batch` has made."""

    @property
    def _task_name(self) -> str: ...


class TaskBuilder(TaskOptions):
    """One task. Every method returns the builder, so that a definition reads as a sentence."""

    def __init__(self, work: object, place: str) -> None:
        super().__init__()
        self._work = work
        self._place = place
        self._name: str | None = None
        self._job_call: tuple[object, tuple[Any, ...], dict[str, Any]] | None = None

    def name(self, name: str) -> Self:
        self._name = name
        return self._promise("the name", name)

    def _parts(self) -> dict[Part, object]:
        return super()._parts() | {"the name": self._name}

    def _hint_for(self, name: str) -> str:
        return hint_for(self, name)


class _Definitions(TakesCalls):
    """The ways to start a task, which the schedule and its groups share."""

    def exec(self, command: Path | Sequence[Path], *arguments: object) -> TaskBuilder:
        """A shell line, with the arguments quoted onto its end; or a list, run without a shell."""
        words = _words(arguments)
        if isinstance(command, str):
            return self._define(Action("shell", (" ".join([command, *map(shlex.quote, words)]),)))
        program = [command] if isinstance(command, os.PathLike) else command
        return self._define(Action("exec", (*_words(program), *words) or ("",)))

    def module(self, module: str, *arguments: object) -> TaskBuilder:
        """`python -m module arguments…`, with the app's interpreter."""
        return self._define(Action("module", tuple(_words([module, *arguments]))))

    def manage(self, command: str, *arguments: object) -> TaskBuilder:
        """One of Django's management commands."""
        return self._define(Action("module", ("django", *_words([command, *arguments]))))

    def call(self, function: Callable[..., object], /, *args: Any, **kwargs: Any) -> TaskBuilder:
        """A function, called in a fresh interpreter that imports the app."""
        if not callable(function):
            raise TypeError(
                f"schedule.call() takes the function itself, not {type(function).__name__}; "
                "write schedule.call(refresh), without calling it"
            )
        bound = functools.partial(function, *args, **kwargs) if args or kwargs else function
        return self._define(bound)

    def job(self, job: Named | Bound | str, /, *args: Any, **kwargs: Any) -> TaskBuilder:
        """Dispatch a job with these arguments; or a chain, or a batch."""
        name = getattr(job, "module_path", None)  # A task of django.tasks.
        name = name or getattr(job, "_task_name", None)
        name = job if isinstance(job, str) else name or getattr(job, "name", None)
        if not isinstance(name, str):
            raise TypeError(
                "schedule.job() takes a function that is decorated with @job, or a flow"
            )
        builder = self._define(Action("job", (name,)))
        builder._job_call = (job, args, kwargs)
        return builder

    def group(self, **keys: object) -> "Group":
        """Options that several tasks share: as task keys here, or by the builder's methods."""
        group = Group(self._schedule())
        for outer in self._groups():
            group._inherit(outer)
        for key, value in keys.items():
            if key.startswith("_") or not hasattr(TaskOptions, key):
                raise TypeError(
                    f'schedule.group() got the unknown key "{key}"{hint_for(group, key)}'
                )
            getattr(group, key)(value)
        return group

    def _define(self, work: object) -> TaskBuilder:
        builder = TaskBuilder(work, place_of_call())
        for group in self._groups():
            builder._inherit(group)
        self._schedule()._builders.append(builder)
        return builder

    def _spoiled(self, call: BuilderCall, fault: str) -> object:
        if call.name == "group":
            return Group(self._schedule())._spoil(fault)
        return self._define(Action("shell", ("",)))._spoil(fault)

    def _hint_for(self, name: str) -> str:
        return hint_for(self, name)

    def _schedule(self) -> "Schedule":
        raise NotImplementedError

    def _groups(self) -> Sequence["Group"]:
        raise NotImplementedError


class Schedule(_Definitions):
    def __init__(self) -> None:
        self._builders: list[TaskBuilder] = []
        self._open_groups: list[Group] = []

    def _schedule(self) -> "Schedule":
        return self

    def _groups(self) -> Sequence["Group"]:
        return self._open_groups[-1:]


class Group(TaskOptions, _Definitions):
    """Tasks start with its options if they are defined through it, or inside its `with` block."""

    def __init__(self, schedule: Schedule) -> None:
        super().__init__()
        self._owner = schedule

    def __enter__(self) -> Self:
        self._owner._open_groups.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._owner._open_groups.pop()

    def _spoiled(self, call: BuilderCall, fault: str) -> object:
        """A wrong option spoils all the group's tasks. A wrong task spoils no other."""
        starts_one = hasattr(_Definitions, _LARAVEL.get(call.name, call.name))
        return _Definitions._spoiled(self, call, fault) if starts_one else self._spoil(fault)

    def _schedule(self) -> Schedule:
        return self._owner

    def _groups(self) -> Sequence["Group"]:
        return [self]


def hint_for(builder: object, method: str) -> str:
    """The tail of an error about a method that a part of the schedule does not have."""
    if not isinstance(builder, TaskOptions | Schedule):
        return ""
    wanted = re.sub("(?<=[a-z])(?=[A-Z])", "_", method).lower()
    if isinstance(builder, Schedule) and hasattr(TaskOptions, wanted):
        return f"; start with the work, as in schedule.exec(...).{wanted}(...)"
    return suggest(_LARAVEL.get(wanted, wanted), (name for name in dir(builder) if name[0] != "_"))


def _words(arguments: Sequence[object]) -> list[str]:
    words = []
    for value in arguments:
        if isinstance(value, list | tuple):
            words += _words(value)
        elif value is None or isinstance(value, dict | set):
            raise TypeError(
                f'a command takes words, as in "--days", 7; it cannot take {type(value).__name__}'
            )
        else:
            words.append(
                os.fsdecode(value) if isinstance(value, os.PathLike | bytes) else str(value)
            )
    return words


schedule = Schedule()
