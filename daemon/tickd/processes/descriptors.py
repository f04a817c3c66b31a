"""Holding more descriptors than the soft limit allows, while children inherit that limit."""

import errno
import fcntl
import os
import resource

_RESERVE = 256


def keep_for_long(fd: int) -> int:
    """The descriptor, renumbered above the soft limit if those below are getting scarce.

    The limit is raised only for that moment, so call this from the thread that spawns. If the hard
    limit leaves no room, it closes the descriptor and raises OSError.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    reserve = min(_RESERVE, soft // 2)
    if fd < reserve:
        return fd
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
        high = fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, soft)
    except (OSError, ValueError):
        if fd < soft - reserve:
            return fd
        os.close(fd)
        raise OSError(errno.EMFILE, os.strerror(errno.EMFILE)) from None
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    os.close(fd)
    return high
