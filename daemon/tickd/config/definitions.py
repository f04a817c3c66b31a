"""What the builders of a Python schedule amount to: names, task keys and callables."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from msgspec.structs import replace

from tickd.config import names
from tickd.config.builder import Schedule, TaskBuilder
from tickd.config.tasks import TaskMaker
from tickd.config.values import kind_of
from tickd.config.values import zone as zone_name
from tickd.model.errors import Problem
from tickd.model.task import ACTION_KEYS, APP, Action, Task
from tickd.model.text import printable


class Definition:
    """The task that one builder defines. An action's `position` is an index into `callables`."""

    def __init__(self, builder: TaskBuilder) -> None:
        self._builder = builder
        self.place = builder._place
        self.job_call = builder._job_call
        self.callables: list[Callable[..., object]] = []
        self._work = self._action(builder._work)
        self._lists = {
            key: [self._action(value) for value in values] if key in ACTION_KEYS else values
            for key, values in builder._lists.items()
        }
        self.name = builder._name if isinstance(builder._name, str) else self._readable_name()

    def surprises(self) -> Iterator[Problem]:
        """Where the task does not do as its calls read."""
        for text in self._builder._surprises():
            yield Problem(self.place, f'task "{self.name}": {text}', warning=True, surprise=True)

    def with_its_name(self, problem: Problem) -> Problem:
        """A loop defines many tasks on one line, so the line does not say which is wrong."""
        if self._builder._name != self.name or f'"{self.name}"' in problem.message:
            return problem
        return replace(problem, message=f'{problem.message} (in task "{printable(self.name)}")')

    def task(self, maker: TaskMaker) -> Task | None:
        builder, work = self._builder, self._work
        if builder._name is not None and not isinstance(builder._name, str):
            builder._spoil(f"name: must be a string, not {kind_of(builder._name)}")
        if builder._fault:
            maker.problems.append(Problem(self.place, builder._fault))
            return None
        table: dict[str, object] = {**builder._keys, **self._lists}
        fixed: dict[str, Any] = {"origin": APP}
        table |= {"job": work.words[0]} if work.kind == "job" else {"command": work}
        if builder._zones.keys() - {"timezone"}:
            try:
                table["timezone"] = self._zone()
            except ValueError as error:
                maker.problems.append(Problem(self.place, str(error)))
                return None
        if builder._env:
            table["env"] = builder._env
        if builder._every is not None:
            table["every"] = builder._every
            fixed["cron"] = builder._expression()
        elif builder._fields:
            table["cron"] = builder._expression()
        for function in self.callables:
            if fault := names.why_it_never_runs(function):
                maker.problems.append(Problem(self.place, f"{names.label_of(function)}: {fault}"))
        task = maker.make(self.name, table, self.place, **fixed)
        if task and task.by_hand_only and builder._name is None:
            warning = "has no frequency, so it runs only when triggered; if that is meant, name it"
            maker.problems.append(Problem(self.place, warning, warning=True))
        return task

    def _zone(self) -> str:
        """The zone that the task's times and its own `timezone` name. Raises ValueError."""
        named = {zone_name(zone): call for call, zone in self._builder._zones.items()}
        if len(named) > 1:
            both = " and ".join(f"{name} (from {call})" for name, call in named.items())
            raise ValueError(f"has the zones {both}; a task has one")
        return next(iter(named))

    def _traits(self) -> str:
        builder = self._builder
        zone = str(builder._keys["timezone"]) if "timezone" in builder._keys else None
        limits = [zone, builder._keys.get("between"), builder._keys.get("follows")]
        words = names.portable_words(str(self._work))
        return repr((words, builder._expression(), builder._every, limits))

    def _action(self, value: object) -> Action:
        if isinstance(value, Action):
            return value
        if callable(value):
            self.callables.append(value)
            label, fingerprint = names.label_of(value), names.fingerprint_of(value)
            return Action("callable", (label,), len(self.callables) - 1, fingerprint)
        if isinstance(value, list | tuple):
            return Action("exec", tuple(map(str, value)) or ("",))
        return Action("shell", (value if isinstance(value, str) else "",))

    def _readable_name(self) -> str:
        if self._work.kind in ("callable", "job"):
            return self._work.words[0]
        return names.slug_of(str(self._work).removeprefix("python -m "))


def definitions(schedule: Schedule) -> list[Definition]:
    """Unnamed tasks that would share a name are told apart by a digest, then by their order."""
    found = [Definition(builder) for builder in schedule._builders]
    unnamed = [definition for definition in found if definition._builder._name is None]
    wanted = Counter(definition.name for definition in found)
    given: Counter[str] = Counter()
    for definition in unnamed:
        if wanted[definition.name] > 1:
            definition.name += f"-{names.digest(definition._traits(), 4)}"
            given[definition.name] += 1
            if given[definition.name] > 1:
                definition.name += f"-{given[definition.name]}"
    return found
