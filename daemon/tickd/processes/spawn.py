"""Starting a child: always exec'd, and always the leader of a session of its own."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from shutil import which

from tickd.model.errors import TickdError, cause_of
from tickd.processes.posix_spawn import try_spawn
from tickd.processes.users import Account

_UTF8 = sys.getfilesystemencoding() == "utf-8"


class SpawnError(TickdError):
    """A child could not be started."""


def spawn(
    argv: Sequence[str],
    *,
    env: Mapping[str, str],
    cwd: str,
    output: int,
    stdin: int = subprocess.DEVNULL,
    account: Account | None = None,
    nice: int = 0,
    pass_fds: Sequence[int] = (),
) -> int:
    """Start a child and return its pid. Collecting its status is left to `reap`."""
    if nice > 0:
        argv = _with_nice(argv, nice)
    found = _found(argv[0], env.get("PATH", os.defpath), int(time.monotonic()))
    program, pid = found or argv[0], None
    if "/" in program and _UTF8 and not account and not pass_fds:
        pid = try_spawn(program, argv, env, cwd, stdin, output)
    if pid is None:  # Popen is slower, but handles every case and reports what went wrong.
        try:
            child = subprocess.Popen(
                [_as_bytes(word) for word in argv],
                executable=found,
                env=env if _UTF8 else {_as_bytes(k): _as_bytes(value) for k, value in env.items()},
                cwd=cwd,
                stdin=stdin,
                stdout=output,
                stderr=output,
                start_new_session=True,
                pass_fds=pass_fds,
                user=account and account.uid,
                group=account and account.gid,
                extra_groups=account and account.groups,
            )
        except OSError as error:
            raise SpawnError(_explain(error, argv[0], cwd)) from None
        except ValueError as error:
            raise SpawnError(f'cannot start "{argv[0]}": {error}') from None
        child.returncode = 0  # Or `subprocess` would wait for it too, and steal its status.
        pid = child.pid
    if nice < 0:
        # Only we may raise the priority: the child may be another user by now.
        with suppress(OSError):
            os.setpriority(os.PRIO_PGRP, pid, os.getpriority(os.PRIO_PROCESS, 0) + nice)
    return pid


def _as_bytes(word: str) -> bytes:
    """Configuration is Unicode, which a supervisor in an ASCII locale must still pass on."""
    try:
        return os.fsencode(word)
    except UnicodeEncodeError:
        return word.encode(errors="surrogateescape")


@lru_cache(maxsize=64)
def _found(program: str, path: str, second: int) -> str | None:
    """Remembered for a second, so that a burst of runs searches the path once."""
    relative = "/" in program or not all(map(os.path.isabs, path.split(os.pathsep)))
    return None if relative else which(program, path=path)


def _with_nice(argv: Sequence[str], nice: int) -> list[str]:
    """Through nice(1), so that the child never runs a moment at the old priority."""
    return [which("nice") or which("nice", path=os.defpath) or "nice", "-n", str(nice), *argv]


def _explain(error: OSError, program: str, cwd: str) -> str:
    if not os.path.isdir(cwd):
        return f'the folder "{cwd}" does not exist'
    if error.filename == cwd:
        return f'cannot enter the folder "{cwd}": {cause_of(error)}'
    if isinstance(error, FileNotFoundError):
        if "/" in program and os.path.exists(path := os.path.join(cwd, program)):
            if has_windows_line_ends(path):
                return f'"{program}" has Windows line ends'
            return f'the interpreter in the first line of "{program}" was not found'
        return f'the program "{program}" was not found'
    return f'cannot start "{program}": {cause_of(error)}'


def has_windows_line_ends(script: str) -> bool:
    """The kernel then takes the carriage return for a part of the interpreter's name."""
    try:
        with open(os.open(script, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            line = file.readline(256)
    except OSError:
        return False
    return line.startswith(b"#!") and line.endswith(b"\r\n")


def memory_file(content: bytes = b"") -> int:
    """A descriptor of a file without a name, at its start. On Linux it needs no disk space."""
    if hasattr(os, "memfd_create"):
        fd = os.memfd_create("tickd")
    else:
        import tempfile

        fd, path = tempfile.mkstemp(prefix="tickd-")
        os.unlink(path)
    with open(fd, "wb", closefd=False) as file:
        file.write(content)
        file.seek(0)
    return fd


def read_whole(fd: int) -> bytes:
    with open(fd, "rb", closefd=False) as file:
        file.seek(0)
        return file.read()
