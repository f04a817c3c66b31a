"""Spool files, which hold a child's output until it is logged, and then only its tail.

An offset into one never changes: what is no longer needed becomes a hole.
"""

import fcntl
import os
import sys
from functools import cache
from typing import Any

from tickd.model.units import MB

KEPT_OUTPUT = 2 * MB
DROPPED = b"[tickd: earlier output was dropped]\n"

_PUNCH_HOLE_KEEP_SIZE = 3


def is_held(path: str) -> bool:
    """Whether anybody has an flock on it."""
    try:
        fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        return False
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(fd)
    return False


def last_bytes(output: bytes, limit: int) -> bytes:
    return DROPPED + output[-limit:] if len(output) > limit else output


def read_tail(path: str, limit: int = KEPT_OUTPUT) -> bytes:
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW), "rb", buffering=0) as file:
            return tail_of(file.fileno(), limit)
    except OSError:
        return b""


def tail_of(fd: int, limit: int) -> bytes:
    size = os.fstat(fd).st_size
    data = os.pread(fd, min(size, limit), max(0, size - limit))
    return DROPPED + data if size > limit else data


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
