"""What on this host would fail a task's runs, filters or hooks."""

import os
import pwd
import re
import shutil
from collections.abc import Iterator, Mapping
from functools import cache

from tickd.config.locate import task_path
from tickd.model.task import ACTION_KEYS, Action, Task
from tickd.processes.spawn import has_windows_line_ends
from tickd.processes.users import UserError, account_to_switch_to, own_variables

_PLAIN_START = re.compile(r"\s*([\w./+-]+)(?:\s+(?![\s(])|\s*$)")
_SHELL_WORDS = re.compile(
    r"\.|alias|builtin|case|cd|command|coproc|declare|echo|enable|eval|exec|exit|export|false|for"
    r"|function|getopts|hash|if|kill|let|mapfile|popd|printf|pushd|pwd|read|readarray|readonly"
    r"|select|set|shopt|source|test|time|trap|true|type|typeset|ulimit|umask|unset|until|wait|while"
)

_is_folder = cache(os.path.isdir)
_account = cache(account_to_switch_to)


def warnings_about_task(task: Task, folder: str, variables: dict[str, str]) -> Iterator[str]:
    try:
        account = _account(task.user)
    except UserError as error:
        account = None
        yield f"its runs would fail here: {error}"
    ours = {**os.environ, **(own_variables() if task.from_crontab else {})}
    env = (account.clean_environment() if account else ours) | variables | dict(task.env)
    cwd = os.path.normpath(task_path(task.cwd, folder, env))
    if not _is_folder(cwd) and task.cwd != "~":
        yield f'its runs would fail here: the folder "{cwd}" does not exist'
    target = os.path.dirname(os.path.normpath(task_path(task.output, folder, env)))
    if task.output and not _is_folder(target):
        yield f'its runs would fail here: the output folder "{target}" does not exist'
    actions = [("runs", task.action)]
    actions += [(f'"{key}"', action) for key in ACTION_KEYS for action in getattr(task.hooks, key)]
    for title, action in actions:
        for program in _programs(action, task.shell, env):
            # An env_file may bring another PATH, and a hook may make the file.
            known = not task.hooks.before if "/" in program else not task.env_file
            if known and (fault := _fault_of(program, cwd, env.get("PATH", os.defpath))):
                yield f"its {title} would fail here: {fault}{_hint(program, action, task)}"


def _programs(action: Action, shell: str, env: Mapping[str, str]) -> Iterator[str]:
    """Of a shell line, only a first word that can mean nothing else."""
    if action.kind == "exec":
        yield action.words[0]
    elif action.kind == "shell":
        yield shell
        first = _PLAIN_START.match(action.words[0])
        usual = os.path.basename(shell) in ("sh", "bash", "dash") and "BASH_ENV" not in env
        if usual and first and "||" not in action.words[0] and not _SHELL_WORDS.fullmatch(first[1]):
            yield first[1]


@cache
def _fault_of(program: str, cwd: str, search: str) -> str:
    search = os.pathsep.join(os.path.join(cwd, folder) for folder in search.split(os.pathsep))
    path = os.path.normpath(os.path.join(cwd, program)) if "/" in program else program
    if not (found := shutil.which(path, path=search)):
        exists = "/" in program and os.path.exists(path)
        return f'the program "{path}" ' + ("is not executable" if exists else "was not found")
    return f'"{found}" has Windows line ends' if has_windows_line_ends(found) else ""


def _hint(program: str, action: Action, task: Task) -> str:
    if action.kind == "exec" and " " in program:
        several = "" if action is task.action else ", and several commands are a list of lists"
        return f"; a list is one program with its arguments{several}"
    if task.cwd == "~" and not task.user and _is_user(program):
        return "; if this crontab has a user column, use --system or system_crontabs"
    return ""


@cache
def _is_user(name: str) -> bool:
    try:
        return bool(pwd.getpwnam(name))
    except KeyError:
        return False
