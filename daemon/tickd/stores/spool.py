"""Spool files: where a child writes its output, so that it never blocks and outlives us.

Whoever may write to one holds a shared flock on it, inherited with the descriptor.
"""

import fcntl
import os
import sys
from contextlib import suppress
from functools import cache
from typing import Any

from tickd.model.units import MB
from tickd.stores import files

KEPT_OUTPUT = 2 * MB
DROPPED = b"[tickd: earlier output was dropped]\n"

_PUNCH_HOLE_KEEP_SIZE = 3


def open_for_child(path: str) -> int:
    fd = files.open_file(path, os.O_WRONLY | os.O_APPEND)
    with suppress(OSError):
        fcntl.flock(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
    return fd


def has_writers(path: str) -> bool:
    try:
        fd = os.open(path, os.O_RDONLY)
    except OSError:
        return False
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(fd)
    return False


def read_tail(path: str, limit: int = KEPT_OUTPUT, start: int = 0) -> tuple[bytes, int]:
    """The last of the file from `start` on, and the offset at which that ends."""
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW), "rb", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            start = start if start <= size else 0
            begin = max(start, size - limit)
            data = os.pread(file.fileno(), size - begin, begin)
    except OSError:
        return b"", start
    return (DROPPED + data if begin > start else data), begin + len(data)


def free_start(fd: int, length: int) -> bool:
    """Give the first bytes' disk space back, without moving the rest. False if we cannot."""
    if sys.platform != "linux":
        return False
    try:
        return bool(_fallocate()(fd, _PUNCH_HOLE_KEEP_SIZE, 0, length) == 0)
    except (ImportError, OSError, AttributeError):
        return False


@cache
def _fallocate() -> Any:
    import ctypes

    libc = ctypes.CDLL(None)
    function = getattr(libc, "fallocate64", None) or libc.fallocate
    function.argtypes = [ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64]
    return function
