"""Task keys, and the one way from keys to a `Task`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from tickd.config import values
from tickd.config.clock_times import window
from tickd.config.surprises import surprises_of
from tickd.config.values import Parser, parse_table
from tickd.model.errors import Problem
from tickd.model.task import NO_HOOKS, Action, Hooks, Task
from tickd.model.units import parse_duration, parse_size
from tickd.timing.cron import parse_cron

MAX_TASKS = 200_000
_NEVER = "this schedule can never fire"


def _cron(value: object) -> str:
    parse_cron(values.text(value))
    return " ".join(values.text(value).split())


def _args(value: object) -> str:
    if not isinstance(value, list | tuple | dict):
        raise ValueError("must be a list of arguments, or a table of keyword arguments")
    try:
        return msgspec.json.encode(value).decode()
    except (TypeError, ValueError) as error:
        raise ValueError(f"must be JSON data: {error}") from None


def _manage(value: object) -> Action:
    """A string is split as a shell would split it, and nothing in it is expanded."""
    import shlex

    given = values.command(value)
    words = list(given.words) if given.kind == "exec" else shlex.split(given.words[0])
    if any(word.endswith("manage.py") for word in words[:2]) or not words or not words[0]:
        raise ValueError('starts with the command, without manage.py: manage = "clearsessions"')
    return Action("module", ("django", *words))


def _user(value: object) -> str:
    return str(value) if type(value) is int else values.string(value).strip()


TASK_KEYS: dict[str, Parser] = {
    "command": values.command,
    "call": lambda value: Action("call", (values.import_path(value),)),
    "job": lambda value: Action("job", (values.name(value),)),
    "manage": _manage,
    "args": _args,
    "cron": _cron,
    "every": values.duration_from(1, "1s"),
    "follows": values.name,
    "at_start": values.boolean,
    "timezone": values.zone,
    "between": window,
    "unless_between": window,
    "environments": values.one_or_more(values.name),
    "even_in_maintenance": values.boolean,
    "jitter": parse_duration,
    "catch_up": parse_duration,
    "cwd": values.string,
    "env": values.environment,
    "env_file": values.one_or_more(values.text),
    "user": _user,
    "shell": values.text,
    "nice": values.integer(-20, 19),
    "description": values.string,
    "timeout": parse_duration,
    "memory": parse_size,
    "kill_after": parse_duration,
    "tries": values.integer(0),
    "backoff": values.one_or_more(parse_duration),
    "overlap": values.choice("allow", "skip", "wait", "replace"),
    "lock": lambda value: value if value == "" else values.name(value),
    "overlap_expires": parse_duration,
    "one_server": values.boolean,
    "background": values.boolean,
    "output": values.string,
    "append": values.boolean,
    **dict.fromkeys(("when", "skip", "before", "after"), values.commands),
    **dict.fromkeys(("on_success", "on_failure", "on_skip"), values.commands),
    **dict.fromkeys(("ping_before", "ping_after", "ping_success", "ping_failure"), values.urls),
    "hook_timeout": parse_duration,
    "mail_to": values.addresses,
    "mail_on": values.choice("failure", "output", "always"),
}

_HINTS = {
    "schedule": '; did you mean "cron" or "every"?',
    "interval": '; did you mean "every"?',
    "cmd": '; did you mean "command"?',
    "run": '; did you mean "command"?',
    "retries": '; did you mean "tries"?',
    "at": '; for a time of day, write cron = "30 2 * * *"',
    "without_overlapping": '; write overlap = "skip"',
    "enabled": "; to switch a task off, use `tickd pause TASK`, or take its schedule away",
    "tz": '; did you mean "timezone"?',
    "environment": '; did you mean "env" (variables) or "environments" (where it runs)?',
    **dict.fromkeys(
        (
            "app",
            "django",
            "store",
            "state_dir",
            "max_running",
            "keep_history",
            "shutdown_timeout",
            "lease",
        ),
        "; it is a top-level key, so move it above the first [table]",
    ),
}
_PASTED = re.compile("[\u00a0\u202f\u200b\u201c\u201d]")
_PIPED_DUMP = re.compile(
    r"\b(pg_dump(?:all)?|pg_basebackup|mysqldump|mariadb-dump|mongodump|tar|zfs send)\s"
    r"(?:[^|;&\n]|>&)*\|(?!\|)"
)
_WHAT = ("command", "call", "job", "manage")
_WHEN = ("cron", "every", "follows")
_LOCKING = ("overlap", "lock", "overlap_expires")
_HOOKS = frozenset(Hooks.__struct_fields__)


def parse_task_keys(
    table: Mapping[str, object], place: str, problems: list[Problem]
) -> dict[str, Any]:
    return parse_table(table, TASK_KEYS, place, problems, _HINTS)


class TaskMaker:
    """Makes tasks, and gathers what is wrong with them in `problems`."""

    def __init__(
        self, defaults: Mapping[str, Any], zone: str, explicit_zone: bool, problems: list[Problem]
    ) -> None:
        self.problems = problems
        self.defaults = defaults
        self._zone = zone
        self._explicit_zone = explicit_zone

    def make(
        self,
        name: str,
        table: Mapping[str, object],
        place: str,
        may_never_fire: bool = False,
        **fixed: Any,
    ) -> Task | None:
        """`fixed` holds fields of a task that no key sets, or that are already parsed."""
        before = len(self.problems)
        try:
            values.name(name)
        except ValueError as error:
            self.problems.append(Problem(place, str(error)))
        own = parse_task_keys(table, place, self.problems)
        keys = self._with_defaults(own, table)
        self.problems += [Problem(place, fault) for fault in _conflicts(table, keys)]
        if not all(problem.warning for problem in self.problems[before:]):
            return None
        task = _assemble(name, keys | fixed)
        if fault := self._fault_of(task):
            # In a crontab, 31 February is a way to disable a line, and the others must still run.
            is_allowed = fault == _NEVER and may_never_fire
            self.problems.append(Problem(place, fault, warning=is_allowed))
            return None
        warnings = list(_warnings_about(task))
        if task.by_hand_only and own.keys() & {"between", "unless_between"}:
            warnings.append("has a window but no schedule, so it runs only when triggered")
        self.problems += [Problem(place, warning, warning=True) for warning in warnings]
        surprises = surprises_of(task, has_own_zone="timezone" in own)
        self.problems += [Problem(place, text, warning=True, surprise=True) for text in surprises]
        return task

    def _with_defaults(self, own: dict[str, Any], table: Mapping[str, object]) -> dict[str, Any]:
        if not self.defaults:
            return own
        inherited = dict(self.defaults)
        overridden = [group for group in (_WHAT, _WHEN) if any(key in table for key in group)]
        if "job" in table:
            overridden.append(_LOCKING)
        if own.get("overlap") == "allow":
            inherited.pop("lock", None)
        for group in overridden:
            for key in group:
                inherited.pop(key, None)
        if "env" in own:
            own = own | {"env": inherited.get("env", {}) | own["env"]}
        return inherited | own

    def _fault_of(self, task: Task) -> str:
        from tickd.timing.schedule import schedule_of

        by_wall_clock = task.cron or task.between or task.unless_between
        if task.one_server and by_wall_clock and not (task.timezone or self._explicit_zone):
            return (
                "one_server needs a timezone, on the task or at the top of the file: "
                "hosts in different zones would each run it"
            )
        if by_wall_clock and (task.cron or task.every):
            try:
                if not schedule_of(task, self._zone).ever_fires():
                    windows = " inside its windows" if task.between or task.unless_between else ""
                    epoch = "; `every` counts from midnight UTC" if task.every else ""
                    return f"{_NEVER}{windows}{epoch}"
            except ValueError as error:
                return str(error)
        return ""


def _warnings_about(task: Task) -> Iterator[str]:
    line = task.action.words[0] if task.action.kind == "shell" else ""
    if "|" in line and "pipefail" not in line and (dump := _PIPED_DUMP.search(line)):
        yield (
            f"the run succeeds even if {dump[1]} fails, since a pipeline has the exit code of its "
            'last command; use /bin/bash as the shell, and start with "set -o pipefail;"'
        )
    if _PASTED.search(line):
        yield (
            "the command has a non-breaking space or a curly quote, as text from a web page does; "
            "the shell takes it for a letter"
        )


def _conflicts(table: Mapping[str, object], keys: Mapping[str, Any]) -> list[str]:
    faults = []
    what = [key for key in _WHAT if key in table or key in keys]
    when = [key for key in _WHEN if key in table or key in keys]
    if not what:
        faults.append('has nothing to run; add "command", "call" or "job"')
    for group in (what, when):
        if len(group) > 1:
            faults.append(f'has both "{group[0]}" and "{group[1]}"; keep one')
    if "args" in table and what in (["command"], ["manage"]):
        faults.append('"args" goes with "job" or "call"; give a command its arguments as a list')
    if what == ["job"] and (keys.get("overlap", "allow") != "allow" or keys.get("lock")):
        faults.append(
            '"overlap" and "lock" would cover only the enqueue; use @job(unique=True) on the job'
        )
    elif keys.get("lock") and table.get("overlap") and keys.get("overlap") == "allow":
        faults.append('"lock" does nothing with overlap = "allow"; use "skip", "wait" or "replace"')
    return faults


def _assemble(name: str, keys: dict[str, Any]) -> Task:
    action = next(keys.pop(key) for key in _WHAT if key in keys)
    hooks = {key: keys.pop(key) for key in _HOOKS.intersection(keys)}
    if "env" in keys:
        keys["env"] = tuple(keys["env"].items())
    if keys.get("lock") and keys.get("overlap", "allow") == "allow":
        keys["overlap"] = "wait"
    keys["on_each_host"] = keys.get("one_server") is False
    return Task(name, action, hooks=Hooks(**hooks) if hooks else NO_HOOKS, **keys)
