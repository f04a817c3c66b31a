"""Making the files of a state folder: private to the owner, unless the folder is for a group."""

import os
import stat
from contextlib import suppress


def make_folder(path: str) -> None:
    """Make a state folder if there is none. One that exists keeps its mode."""
    os.makedirs(path, 0o700, exist_ok=True)


def make_subfolder(path: str) -> None:
    if not os.path.isdir(path):
        make_folder(os.path.dirname(path))
        with suppress(FileExistsError):
            os.mkdir(path, 0o700)
            conform(path, folder=True)


def open_file(path: str, flags: int) -> int:
    """Open a file, and make it first if need be."""
    flags |= os.O_NOFOLLOW
    try:
        fd = os.open(path, flags | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        return os.open(path, flags)
    conform(path, fd=fd)
    return fd


def conform(path: str, *, fd: int | None = None, folder: bool = False) -> None:
    """Give a new file the mode and owner that its folder calls for.

    Otherwise one `sudo tickd pause` would leave files that the service's own user cannot open.
    """
    parent = os.stat(os.path.dirname(path))
    for_group = parent.st_mode & (stat.S_IWGRP | stat.S_IWOTH) == stat.S_IWGRP
    owner = parent.st_uid if os.geteuid() == 0 and parent.st_uid else -1
    if fd is None and os.path.islink(path):
        return
    target = path if fd is None else fd
    if for_group or owner != -1:
        with suppress(PermissionError):
            os.chown(target, owner, parent.st_gid)
    if for_group:
        os.chmod(target, 0o2770 if folder else 0o660)
