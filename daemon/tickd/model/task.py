"""A task: the one value that TOML, Python and crontab files all end as."""

import shlex
from typing import Literal

from msgspec import Struct

from tickd.model.job import NewJob

Overlap = Literal["allow", "skip", "wait", "replace"]
MailOn = Literal["failure", "output", "always"]

APP = "app"
"""The origin of tasks that the app's Python schedule defines."""


class Action(Struct, frozen=True, omit_defaults=True, gc=False):
    """Something to execute: the work of a task, a filter or a hook.

    `words` is a shell line, an argument list, a module with its arguments, `module:function`,
    a callable's label or a job's name. A callable is found again by its `position` in its task,
    and recognised by its `fingerprint`.
    """

    kind: Literal["shell", "exec", "module", "call", "callable", "job"]
    words: tuple[str, ...]
    position: int = 0
    fingerprint: str = ""

    @property
    def management_command(self) -> str:
        """Its name, if this runs one of Django's."""
        is_djangos = self.kind == "module" and self.words[0] == "django"
        return self.words[1] if is_djangos and len(self.words) > 1 else ""

    def __str__(self) -> str:
        if self.kind == "module":
            return shlex.join(("python", "-m", *self.words))
        return shlex.join(self.words) if self.kind == "exec" else self.words[0]


class Window(Struct, frozen=True, array_like=True, gc=False):
    """Minutes of the day, both ends included. It may wrap past midnight."""

    first: int
    last: int

    def __contains__(self, minute: int) -> bool:
        return (minute - self.first) % 1440 <= (self.last - self.first) % 1440

    def __str__(self) -> str:
        return "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in (self.first, self.last))


class Hooks(Struct, frozen=True, omit_defaults=True, gc=False):
    """What surrounds a run. Kept apart because most tasks have none and share one instance."""

    when: tuple[Action, ...] = ()
    skip: tuple[Action, ...] = ()
    before: tuple[Action, ...] = ()
    after: tuple[Action, ...] = ()
    on_success: tuple[Action, ...] = ()
    on_failure: tuple[Action, ...] = ()
    on_skip: tuple[Action, ...] = ()
    hook_timeout: float = 30.0
    ping_before: tuple[str, ...] = ()
    ping_after: tuple[str, ...] = ()
    ping_success: tuple[str, ...] = ()
    ping_failure: tuple[str, ...] = ()
    mail_to: tuple[str, ...] = ()
    mail_on: MailOn = "failure"
    mail_from: str = ""


NO_HOOKS = Hooks()
ACTION_KEYS = ("when", "skip", "before", "after", "on_success", "on_failure", "on_skip")


class Task(Struct, frozen=True, omit_defaults=True, gc=False):
    """Durations are seconds, sizes are bytes, and a limit of 0 is no limit."""

    name: str
    action: Action
    origin: str = ""
    """Empty for the configuration's own file; else `APP` or the path of an included crontab."""
    description: str = ""
    args: str = ""
    """JSON: a list of positional or a table of keyword arguments."""
    stdin: str = ""
    job: NewJob | None = None
    """What a `job` task enqueues. Known once the app has been read."""
    flow: bytes = b""
    """Or the plan of its chain or batch."""
    job_store: str = ""

    cron: str = ""
    """Beside `every`, only its day fields count: they limit the days."""
    every: float = 0.0
    follows: str = ""
    at_start: bool = False
    at_boot: bool = False

    timezone: str = ""
    between: Window | None = None
    unless_between: Window | None = None
    environments: tuple[str, ...] = ()
    even_in_maintenance: bool = False
    jitter: float = 0.0
    catch_up: float = 300.0

    cwd: str = ""
    env: tuple[tuple[str, str], ...] = ()
    env_file: tuple[str, ...] = ()
    user: str = ""
    shell: str = "/bin/sh"
    nice: int = 0
    from_crontab: bool = False

    timeout: float = 0.0
    memory: int = 0
    kill_after: float = 5.0
    tries: int = 1
    backoff: tuple[float, ...] = ()

    overlap: Overlap = "allow"
    lock: str = ""
    command_lock: str = ""
    """A crontab line's lock. Unlike the task's name, it stays when the schedule is edited."""
    overlap_expires: float = 0.0
    one_server: bool = False
    on_each_host: bool = False
    """Whether `one_server` was set to false, rather than left out."""
    background: bool = True

    output: str = ""
    append: bool = False
    hooks: Hooks = NO_HOOKS

    @property
    def lock_name(self) -> str:
        return "" if self.overlap == "allow" else self.lock or self.command_lock or self.name

    @property
    def lock_names(self) -> tuple[str, ...]:
        """For other processes, which may be of 0.1.0 and know a crontab line by its name alone."""
        also = self.command_lock and not self.lock and self.lock_name not in ("", self.name)
        return (self.name, self.lock_name) if also else (self.lock_name,)

    @property
    def by_hand_only(self) -> bool:
        return not (self.cron or self.every or self.follows or self.at_start or self.at_boot)

    @property
    def may_be_doubled(self) -> bool:
        """Whether each host would run its slots unasked. A crontab is meant for its own host."""
        is_decided = self.one_server or self.on_each_host or self.from_crontab
        return bool(self.cron or self.every) and not is_decided

    @property
    def needs_app(self) -> bool:
        return self.origin == APP or self.action.kind == "job"

    def runs_in(self, environment: str) -> bool:
        return not self.environments or environment in self.environments
