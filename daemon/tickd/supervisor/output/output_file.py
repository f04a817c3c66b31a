"""The file that a task's `output` names."""

import os
import re
import stat
from contextlib import suppress

from tickd.model.errors import cause_of
from tickd.processes.spawn import SpawnError
from tickd.processes.users import Account

_STANDARD_STREAM = re.compile(r"/dev/(stdout|stderr|fd/[12])|/proc/[^/]+/fd/[12]")
_MOST_LINKS = 40


def prepare_output(path: str, append: bool, account: Account | None) -> str:
    """The path to copy a run's output to; empty for a standard stream, since the log has it."""
    if _is_standard_stream(path):
        return ""
    if not account:  # Root must not follow a link that the task's user may have put there.
        path = os.path.realpath(path)
    try:
        fresh = not os.path.lexists(path)
        fd = open_output(path, os.O_APPEND if append else os.O_TRUNC)
        if account and fresh:
            with suppress(OSError):
                os.chown(fd, account.uid, account.gid)
        os.close(fd)
    except OSError as error:
        raise SpawnError(f'cannot write the output file "{path}": {cause_of(error)}') from None
    return path


def open_output(path: str, flags: int = os.O_APPEND) -> int:
    """Refuses a pipe, since writing to one could block the loop."""
    fd = os.open(path, flags | os.O_WRONLY | os.O_CREAT | os.O_NONBLOCK | os.O_NOFOLLOW, 0o666)
    if stat.S_ISFIFO(os.fstat(fd).st_mode):
        os.close(fd)
        raise OSError("it is a pipe, not a file")
    return fd


def _is_standard_stream(path: str) -> bool:
    """Also through links, as container images have them in place of log files."""
    with suppress(OSError):
        for _ in range(_MOST_LINKS):
            if _STANDARD_STREAM.fullmatch(os.path.normpath(path)):
                return True
            path = os.path.join(os.path.realpath(os.path.dirname(path)), os.readlink(path))
    return False
