"""Crontab files, with cron's meaning."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from tickd.config.names import digest, program_of
from tickd.config.tasks import MAX_TASKS, TaskMaker
from tickd.config.text import read_text, refuse_if_anyone_can_write, shown
from tickd.config.values import addresses, zone
from tickd.model.errors import ConfigError, Problem, cause_of
from tickd.model.task import Task

_VARIABLE = re.compile(r"""("[^"=]+"|'[^'=]+'|[^\s=*@0-9][^\s=]*)\s*=\s*(.*)""")
_LEFTOVER = re.compile(
    r"^[.#]|[~,]$|\.(dpkg-\w+|ucf-\w+|rpm\w+|pac(new|save|orig)|apk-new|cfsaved"
    r"|bak|old|orig|sw[op]|tmp|disabled)$"
)
_NO_CRONTAB = re.compile(r"\[(defaults|(tasks|workers)\..+)\]|from tickd import .+")
_SIXTH_FIELD = re.compile(r"(?:[*?]|[0-9]+|mon|tue|wed|thu|fri|sat|sun)(?:[-/,#]\w+)*", re.I)


def crontab_files(path: str) -> list[str]:
    """The file itself, or the files of a folder that cron would read."""
    if not os.path.isdir(path):
        return [path]
    refuse_if_anyone_can_write(path, shown(path))
    try:
        names = sorted(name for name in os.listdir(path) if not _LEFTOVER.search(name))
    except OSError as error:
        raise ConfigError.at(shown(path), f"cannot be read: {cause_of(error)}") from None
    return [file for name in names if os.path.isfile(file := os.path.join(path, name))]


def stamp_of(paths: Iterable[str]) -> str:
    """Changes whenever one of these crontabs is edited, added or removed."""
    facts: list[object] = []
    for path in paths:
        try:
            found = crontab_files(path)
        except ConfigError as error:
            facts.append(error.problems[0].message)
            continue
        for file in found:
            try:
                status = os.stat(file)
                facts.append((file, status.st_ino, status.st_size, status.st_ctime_ns))
            except OSError as error:
                facts.append((file, error.errno))
    return digest(repr(facts), 8)


class Crontab:
    """Reads one file. `taken` counts the names that this and other files have used."""

    def __init__(self, path: str, system: bool, maker: TaskMaker, taken: Counter[str]) -> None:
        self._path = path
        self._system = system
        self._maker = maker
        self._taken = taken
        self._variables: dict[str, str] = {}
        self._keys: dict[str, object] = {}

    def tasks(self, origin: str) -> list[Task]:
        shown_as = shown(self._path)
        refuse_if_anyone_can_write(self._path, shown_as)
        lines = [line.strip() for line in read_text(self._path, shown_as).split("\n")]
        numbered = [(n, line) for n, line in enumerate(lines, 1) if line and line[0] != "#"]
        if any(_NO_CRONTAB.fullmatch(line) for _, line in numbered):
            raise ConfigError.at(
                shown_as,
                "was read as a crontab, and is none; a configuration's name must end in .toml, "
                'and its key "app" names a Python module',
            )
        if len(numbered) > MAX_TASKS:
            raise ConfigError.at(shown_as, f"has more than the limit of {MAX_TASKS:,} tasks")
        tasks = []
        for number, line in numbered:
            place = f"{shown_as}:{number}"
            try:
                if variable := _VARIABLE.fullmatch(line):
                    self._assign(_unquoted(variable[1]), _unquoted(variable[2]), place)
                elif task := self._task(line, place, origin):
                    tasks.append(task)
            except ValueError as error:
                self._maker.problems.append(Problem(place, str(error)))
        return tasks

    def _assign(self, name: str, value: str, place: str) -> None:
        self._variables[name] = value
        self._keys["env"] = dict(self._variables)
        if name == "SHELL":
            self._keys["shell"] = value or "/bin/sh"
        elif name == "HOME":
            self._keys["cwd"] = value
        elif name == "MAILTO":
            self._keys |= {"mail_to": addresses(value), "mail_on": "output"}
            if self._maker.defaults.get("mail_to"):
                warning = (
                    "MAILTO replaces mail_to and mail_on of [defaults] for the lines below, "
                    "so a failure that prints nothing is not mailed"
                )
                self._maker.problems.append(Problem(place, warning, warning=True))
        elif name == "CRON_TZ" and value:
            self._keys["timezone"] = zone(value)
        elif name == "CRON_TZ":
            self._keys.pop("timezone", None)

    def _task(self, line: str, place: str, origin: str) -> Task | None:
        when, user, rest = self._split(line.removeprefix("-"))
        command, stdin = _split_at_percent(rest)
        if stdin is not None:
            warning = (
                "an unescaped % ends the command, and the rest is its standard input; "
                "write \\% for a percent sign"
            )
            self._maker.problems.append(Problem(place, warning, warning=True))
        table = {"command": command, "cwd": "~", **self._keys}
        if command.startswith("-n "):  # cronie's "mail only if it fails".
            table |= {"command": command[3:].lstrip(), "mail_on": "failure"}
        fixed: dict[str, Any] = {"origin": origin, "stdin": stdin or ""}
        if user:
            table["user"] = user
        if when.lower() == "@reboot":
            fixed |= {"at_boot": True, "cron": "", "every": 0.0}
        else:
            table["cron"] = when
        return self._maker.make(self._name(when, user, rest), table, place, may_park=True, **fixed)

    def _split(self, line: str) -> tuple[str, str, str]:
        """A line's schedule, user and command."""
        if re.match(r"export\s+\w+=", line):
            raise ValueError('a crontab sets a variable as NAME=value, without "export"')
        count = 1 if line.startswith("@") else 5
        words = line.split(None, count + self._system)
        if len(words) <= count + self._system:
            user = "a user, " if self._system else ""
            raise ValueError(f"expected five time fields (or a macro), {user}then a command")
        if count == 5 and _SIXTH_FIELD.fullmatch(words[5].split()[0]) and words[5] != "0":
            raise ValueError(
                "has six time fields, and cron takes five; "
                'for seconds, use a TOML task with `every`, as in every = "10s"'
            )
        if self._system and not re.fullmatch(r"[\w.@$-]+", words[count]):
            raise ValueError(f'"{words[count]}" is not a user; a system crontab has a user column')
        return " ".join(words[:count]), words[count] if self._system else "", words[-1]

    def _name(self, when: str, user: str, command: str) -> str:
        """It depends on the line alone, so that editing other lines keeps a task's history."""
        file = re.sub(r"[^\w.-]+", "-", os.path.basename(self._path))[:80]
        name = f"{file}:{program_of(command)}-{digest(f'{when} {user} {command}')}"
        self._taken[name] += 1
        return name if self._taken[name] == 1 else f"{name}-{self._taken[name]}"


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) >= 2 and text[0] == text[-1] and text[0] in "\"'" else text


def _split_at_percent(text: str) -> tuple[str, str | None]:
    parts = [""]
    for piece in re.split(r"(\\.|%)", text):
        if piece == "%":
            parts.append("")
        else:
            parts[-1] += "%" if piece == "\\%" else piece
    if len(parts) == 1:
        return parts[0], None
    stdin = "\n".join(parts[1:])
    return parts[0], stdin if stdin.endswith("\n") or not stdin else stdin + "\n"
