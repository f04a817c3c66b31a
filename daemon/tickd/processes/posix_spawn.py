"""Starting a child through glibc's posix_spawn, which is a third quicker for a burst of runs.

`os.posix_spawn` can neither change folder nor let other threads run, hence ctypes.
"""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from functools import cache

_SETSIGDEF, _SETSID = 0x04, 0x80
_OPAQUE_SIZE = 512


def try_spawn(
    program: str, argv: Sequence[str], env: Mapping[str, str], cwd: str, stdin: int, output: int
) -> int | None:
    """The pid of a new session's leader. None if nothing was started, for whatever reason."""
    if not (glibc := _glibc()) or "=" in "".join(env):
        return None
    texts = [program, cwd, *argv, *map("=".join, env.items())]
    words = "\0".join(texts).encode(errors="surrogateescape").split(b"\0")
    if len(words) != len(texts):  # One holds a NUL.
        return None
    count = 2 + len(argv)
    return glibc.spawn(words[0], words[2:count], words[count:], words[1], stdin, output)


class _Glibc:
    def __init__(self) -> None:
        import ctypes

        self._types = ctypes
        self._waiting_call = ctypes.CDLL(None).posix_spawn
        libc = self._libc = ctypes.PyDLL(None)  # Its calls keep the GIL, as short ones should.
        self._close_from = libc.posix_spawn_file_actions_addclosefrom_np  # From glibc 2.34.
        self._attributes = ctypes.create_string_buffer(_OPAQUE_SIZE)
        libc.posix_spawnattr_init(self._attributes)
        libc.posix_spawnattr_setflags(self._attributes, _SETSIGDEF | _SETSID)
        libc.posix_spawnattr_setsigdefault(self._attributes, b"\xff" * _OPAQUE_SIZE)

    def spawn(
        self, program: bytes, argv: list[bytes], env: list[bytes], cwd: bytes, stdin: int, out: int
    ) -> int | None:
        libc, types = self._libc, self._types
        actions, pid = types.create_string_buffer(_OPAQUE_SIZE), types.c_int()
        lists = [(types.c_char_p * (len(words) + 1))(*words) for words in (argv, env)]
        libc.posix_spawn_file_actions_init(actions)
        if stdin == subprocess.DEVNULL:
            failed = libc.posix_spawn_file_actions_addopen(actions, 0, b"/dev/null", os.O_RDWR, 0)
        else:
            failed = libc.posix_spawn_file_actions_adddup2(actions, stdin, 0)
        failed = (
            failed
            or libc.posix_spawn_file_actions_adddup2(actions, out, 1)
            or libc.posix_spawn_file_actions_adddup2(actions, out, 2)
            or self._close_from(actions, 3)
            or libc.posix_spawn_file_actions_addchdir_np(actions, cwd)
            or self._waiting_call(types.byref(pid), program, actions, self._attributes, *lists)
        )
        libc.posix_spawn_file_actions_destroy(actions)
        return None if failed else pid.value


@cache
def _glibc() -> _Glibc | None:
    try:
        return _Glibc() if sys.platform == "linux" else None
    except (ImportError, OSError, AttributeError):
        return None
