"""The builder's method for each task key. They only gather values, which are checked later."""

import datetime
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Self

from tickd.config.builder_calls import BuilderCall
from tickd.config.frequency import Frequency, TimeOfDay
from tickd.config.promises import Part
from tickd.model.run import RunInfo
from tickd.model.task import MailOn, Overlap
from tickd.model.units import Duration

Path = str | os.PathLike[str]
Command = str | Sequence[str]
Filter = Callable[[], object] | Command | bool
Hook = Callable[[], object] | Callable[[RunInfo], object] | Command


class TaskOptions(Frequency):
    def __init__(self) -> None:
        super().__init__()
        self._keys: dict[str, object] = {}
        self._lists: dict[str, list[object]] = {}
        self._env: dict[str, object] = {}
        self._fault = ""
        """What was wrong with the first call that has failed."""

    def follows(self, task: str) -> Self:
        """Run after the task of that name succeeds."""
        return self._key("follows", task)

    def at_start(self, enabled: bool = True) -> Self:
        return self._key("at_start", enabled)

    def timezone(self, zone: object) -> Self:
        """A name such as "Europe/Berlin", or a `ZoneInfo`."""
        self._zones["timezone"] = zone
        return self._key("timezone", zone if isinstance(zone, datetime.tzinfo) else str(zone))

    def between(self, first: TimeOfDay, last: TimeOfDay | None = None) -> Self:
        return self._window("between", first, last)

    def unless_between(self, first: TimeOfDay, last: TimeOfDay | None = None) -> Self:
        return self._window("unless_between", first, last)

    def environments(self, *names: str | Sequence[str]) -> Self:
        return self._key("environments", _flat(names))

    def when(self, condition: Filter) -> Self:
        """Run only if the condition holds when the task is due."""
        return self._add("when", _as_filter(condition))

    def skip(self, condition: Filter) -> Self:
        """Do not run if the condition holds when the task is due."""
        return self._add("skip", _as_filter(condition))

    def even_in_maintenance(self, enabled: bool = True) -> Self:
        return self._key("even_in_maintenance", enabled)

    def jitter(self, up_to: Duration) -> Self:
        return self._key("jitter", up_to)

    def catch_up(self, within: Duration) -> Self:
        return self._key("catch_up", within)

    def cwd(self, folder: Path) -> Self:
        return self._key("cwd", os.fspath(folder))

    def env(self, variables: Mapping[str, object] | None = None, /, **more: object) -> Self:
        for name, value in {**(variables or {}), **more}.items():
            self._env[name] = value
            self._promise(f"${name}", value)
        return self

    def env_file(self, path: Path) -> Self:
        return self._add("env_file", os.fspath(path))

    def user(self, user: str | int) -> Self:
        return self._key("user", user)

    def shell(self, shell: Path) -> Self:
        return self._key("shell", os.fspath(shell))

    def nice(self, increment: int) -> Self:
        return self._key("nice", increment)

    def description(self, text: str) -> Self:
        return self._key("description", text)

    def timeout(self, limit: Duration) -> Self:
        return self._key("timeout", limit)

    def memory(self, limit: str | float) -> Self:
        return self._key("memory", limit)

    def kill_after(self, grace: Duration) -> Self:
        return self._key("kill_after", grace)

    def tries(self, count: int) -> Self:
        return self._key("tries", count)

    def backoff(self, *pauses: Duration | Sequence[Duration]) -> Self:
        return self._key("backoff", _flat(pauses))

    def overlap(self, policy: Overlap) -> Self:
        return self._key("overlap", policy)

    def without_overlapping(self, expires: Duration | None = None) -> Self:
        if expires is not None:
            if isinstance(expires, int | float) or str(expires).strip().isdecimal():
                raise ValueError(
                    f"without_overlapping({expires!r}) needs a unit, since a bare number means "
                    f'minutes in Laravel and seconds here; write expires="{expires}m"'
                )
            self.overlap_expires(expires)
        return self.overlap("skip")

    def lock(self, name: str) -> Self:
        return self._key("lock", name)

    def overlap_expires(self, after: Duration) -> Self:
        return self._key("overlap_expires", after)

    def one_server(self, enabled: bool = True) -> Self:
        return self._key("one_server", enabled)

    def on_one_server(self) -> Self:
        return self.one_server()

    def background(self, enabled: bool = True) -> Self:
        return self._key("background", enabled)

    def run_in_background(self) -> Self:
        return self.background(True)

    def run_in_foreground(self) -> Self:
        return self.background(False)

    def output(self, path: Path) -> Self:
        return self._key("output", os.fspath(path))

    def append(self, enabled: bool = True) -> Self:
        return self._key("append", enabled)

    def send_output_to(self, path: Path) -> Self:
        return self.output(path).append(False)

    def append_output_to(self, path: Path) -> Self:
        return self.output(path).append(True)

    def before(self, hook: Hook) -> Self:
        return self._add("before", hook)

    def after(self, hook: Hook) -> Self:
        return self._add("after", hook)

    def then(self, hook: Hook) -> Self:
        return self.after(hook)

    def on_success(self, hook: Hook) -> Self:
        return self._add("on_success", hook)

    def on_failure(self, hook: Hook) -> Self:
        return self._add("on_failure", hook)

    def on_skip(self, hook: Hook) -> Self:
        return self._add("on_skip", hook)

    def hook_timeout(self, limit: Duration) -> Self:
        return self._key("hook_timeout", limit)

    def ping_before(self, url: str) -> Self:
        return self._add("ping_before", url)

    def ping_after(self, url: str) -> Self:
        return self._add("ping_after", url)

    def ping_success(self, url: str) -> Self:
        return self._add("ping_success", url)

    def ping_failure(self, url: str) -> Self:
        return self._add("ping_failure", url)

    def mail_to(self, *addresses: str | Sequence[str]) -> Self:
        self._lists.setdefault("mail_to", []).extend(_flat(addresses))
        return self

    def mail_on(self, occasion: MailOn) -> Self:
        return self._key("mail_on", occasion)

    def _key(self, key: str, value: object) -> Self:
        self._keys[key] = value
        return self._promise(key, value)

    def _parts(self) -> dict[Part, object]:
        parts = super()._parts()
        parts.update(self._keys.items())
        parts.update((f"${name}", value) for name, value in self._env.items())
        return parts

    def _spoiled(self, call: BuilderCall, fault: str) -> object:
        return self._spoil(fault)

    def _spoil(self, fault: str) -> Self:
        self._fault = self._fault or fault
        return self

    def _window(self, key: str, first: TimeOfDay, last: TimeOfDay | None) -> Self:
        self._note_zone(f"the start of {key}", first)._note_zone(f"the end of {key}", last)
        if last is None or last == "":
            return self._key(key, first)
        ends = (
            t.replace(tzinfo=None) if isinstance(t, datetime.time) else t for t in (first, last)
        )
        return self._key(key, "-".join(map(str, ends)))

    def _add(self, key: str, value: object) -> Self:
        self._lists.setdefault(key, []).append(value)
        return self

    def _inherit(self, group: "TaskOptions") -> None:
        self._fault = self._fault or group._fault
        self._promises.inherit(group._promises, group._parts())
        if group._every is not None or group._fields:
            self._every, self._fields = group._every, self._fields | group._fields
        self._keys |= group._keys
        # A group's timezone is only a default. The zone of one of its times belongs to that time.
        self._zones |= {call: zone for call, zone in group._zones.items() if call != "timezone"}
        self._env |= group._env
        for key, values in group._lists.items():
            self._lists.setdefault(key, []).extend(values)


def _flat(values: Sequence[object]) -> list[object]:
    return [
        one for value in values for one in (value if isinstance(value, list | tuple) else [value])
    ]


def _as_filter(condition: Filter) -> object:
    return f"exit {int(not condition)}" if isinstance(condition, bool) else condition
