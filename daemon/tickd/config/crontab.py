"""Crontab files, with cron's meaning."""

import os
import re
from collections import Counter

from msgspec.structs import replace

from tickd.config.crontab_variables import CrontabVariables
from tickd.config.names import digest, program_of
from tickd.config.tasks import MAX_TASKS, TaskMaker
from tickd.config.text import read_text, refuse_if_anyone_can_write, shown
from tickd.model.errors import ConfigError, Problem
from tickd.model.task import Task
from tickd.model.text import valid
from tickd.timing.cron import refuse_split_field
from tickd.timing.fields import FIELDS, backward_ranges

_VARIABLE = re.compile(r"""("[^"=]+"|'[^'=]+'|[^\s=]+)\s*=\s*(.*)""")
_NO_CRONTAB = re.compile(r"\[(defaults|(tasks|workers)\..+)\]|from tickd import .+")
_WEEKDAY = r"(?:[0-7?]|mon|tue|wed|thu|fri|sat|sun)"
_SIXTH_FIELD = re.compile(rf"{_WEEKDAY}(?:[-/,#]{_WEEKDAY})*", re.I)
_SIX_FIELDS = (
    "has six time fields, and cron takes five; "
    'for seconds, use a TOML task with `every`, as in every = "10s"'
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


class Crontab:
    """Reads one file. `taken` counts the names that this and other files have used."""

    def __init__(self, path: str, system: bool, maker: TaskMaker, taken: Counter[str]) -> None:
        self._path = path
        self._system = system
        self._maker = maker
        self._taken = taken
        self._file = re.sub(r"[^\w.-]+", "-", os.path.basename(path))[:80]
        self._variables = CrontabVariables(self._warn, bool(maker.defaults.get("mail_to")))
        self._place = ""

    def tasks(self, origin: str) -> list[Task]:
        shown_as = shown(self._path)
        refuse_if_anyone_can_write(self._path, shown_as)
        text = read_text(self._path, shown_as, any_bytes=True)
        lines = [line.strip() for line in text.split("\n")]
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
            self._place = f"{shown_as}:{number}"
            try:
                if variable := _VARIABLE.fullmatch(line):
                    name, value = (_unquoted(self._as_text(part)) for part in variable.groups())
                    self._variables.assign(name, value)
                elif task := self._task(line, origin):
                    tasks.append(task)
            except ValueError as error:
                self._maker.problems.append(Problem(self._place, valid(str(error))))
        return tasks

    def _warn(self, message: str) -> None:
        self._maker.problems.append(Problem(self._place, message, warning=True))

    def _as_text(self, text: str) -> str:
        if _STRAY_BYTE.search(text):
            self._warn("a byte that is not UTF-8 text is replaced; save the file as UTF-8")
        return _STRAY_BYTE.sub("\ufffd", text)

    def _task(self, line: str, origin: str) -> Task | None:
        when, user, rest = self._split(line.removeprefix("-"))
        command, stdin = _split_at_percent(rest)
        table, fixed = self._variables.for_line_of(user)
        if option := re.match(r"-n\s+", command):  # cronie's "mail only if it fails".
            command, table["mail_on"] = command[option.end() :], "failure"
        if not command.strip():
            self._warn("has no command before its %, so it does nothing")
            return None
        self._warn_of_command(command, stdin)
        table = {"command": _with_its_bytes(command), "cwd": "~", **table}
        fixed |= {"origin": origin, "stdin": self._as_text(stdin or ""), "from_crontab": True}
        if user:
            table["user"] = user
        if when.lower() == "@reboot":
            fixed |= {"at_boot": True, "cron": "", "every": 0.0}
        else:
            table["cron"] = when
        # The name depends on this line alone, so that editing others keeps the task's history.
        program = f"{self._file}:{program_of(rest)}"
        name = self._numbered(f"{program}-{digest(f'{when} {user} {rest}')}")
        task = self._maker.make(name, table, self._place, may_never_fire=True, **fixed)
        if task and "-" in when:
            self._warn_of_ranges(when)
        if task and task.lock_name == name:
            lock = self._numbered(f"{program}@{digest(f'{user} {rest}', 8)}")
            return replace(task, command_lock=lock)
        return task

    def _warn_of_command(self, command: str, stdin: str | None) -> None:
        if stdin is not None:
            self._warn(
                "an unescaped % ends the command, and the rest is its standard input; "
                "write \\% for a percent sign"
            )
        if "\\\\" in command:
            self._warn(
                "the shell gets \\\\ as it stands, as in cronie; Debian's cron makes one "
                "backslash of it, so if the line comes from there, write one"
            )
        if _STRAY_BYTE.search(command):
            self._warn("the command is not UTF-8 text; the shell gets its bytes as they are")

    def _warn_of_ranges(self, when: str) -> None:
        for field, text in zip(FIELDS, when.split(), strict=False):
            for backward in backward_ranges(field, text):
                self._warn(
                    f'{field.title} "{backward}" wraps around here, but cron may never have run '
                    "it; to say the same to both, write two ranges"
                )

    def _split(self, line: str) -> tuple[str, str, str]:
        """A line's schedule, user and command."""
        if re.match(r"export\s+\w+=", line):
            raise ValueError('a crontab sets a variable as NAME=value, without "export"')
        count = 1 if line.startswith("@") else 5
        words = line.split(None, count + self._system)
        if len(words) <= count + self._system:
            user = "a user, " if self._system else ""
            raise ValueError(f"expected five time fields (or a macro), {user}then a command")
        is_user = self._system and re.fullmatch(r"[\w.@$+\\-]+", words[count])
        if count == 5 and words[5].startswith("*"):
            refuse_split_field(" ".join(line.split()[:6]))
            raise ValueError(_SIX_FIELDS)
        if count == 5 and not is_user and _SIXTH_FIELD.fullmatch(words[5].split()[0]):
            self._warn(f"it seems that the line {_SIX_FIELDS}")
        if self._system and not is_user:
            raise ValueError(f'"{words[count]}" is not a user; a system crontab has a user column')
        return " ".join(words[:count]), words[count] if self._system else "", words[-1]

    def _numbered(self, name: str) -> str:
        self._taken[name] += 1
        return name if self._taken[name] == 1 else f"{name}-{self._taken[name]}"


def _with_its_bytes(command: str) -> str:
    """A configuration holds only Unicode, so the shell has to put other bytes back."""
    if not _STRAY_BYTE.search(command):
        return command
    escaped = re.sub(r"[\\%'\udc80-\udcff]", lambda byte: f"\\{ord(byte[0]) & 0xFF:03o}", command)
    return f"eval \"$(printf -- '{escaped}')\""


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
