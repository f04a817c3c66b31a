"""Which files of a folder cron would read, and whether any has changed."""

import os
import re
import stat
from collections.abc import Iterable

from tickd.config.names import digest
from tickd.config.text import refuse_if_anyone_can_write, shown
from tickd.model.errors import ConfigError, Problem, cause_of

_LEFTOVER = re.compile(
    r"^[.#]|[~,]$|\.(dpkg-\w+|ucf-\w+|rpm\w+|pac(new|save|orig)|apk-new|cfsaved"
    r"|bak|old|orig|sw[op]|tmp|disabled)$"
)


def trusted_files(path: str, problems: list[Problem]) -> list[str]:
    """The crontabs at `path`. As root, skip those in a folder that another user could change."""
    files = []
    for file in crontab_files(path):
        if file != path and os.geteuid() == 0 and (fault := _open_to_others(file)):
            message = f"is passed over, as cron would, because {fault}"
            problems.append(Problem(shown(file), message, warning=True, origin=file))
        else:
            files.append(file)
    return files


def _open_to_others(file: str) -> str:
    try:
        link, status = os.lstat(file), os.stat(file)
    except OSError:
        return ""  # Reading it will say why.
    if status.st_uid:
        return f"root does not own it; mend it with: chown root {file}"
    if link.st_uid:
        return f"root does not own the link; mend it with: chown -h root {file}"
    if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return f"others than root can write it; mend it with: chmod go-w {file}"
    return ""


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
