"""Making the files of a state folder: private to the owner, unless the folder is for a group."""

import os
import stat
from contextlib import suppress


def make_folder(path: str) -> None:
    """Make a state folder if there is none. One that exists keeps its mode."""
    os.makedirs(path, 0o700, exist_ok=True)


def make_subfolder(path: str) -> None:
    if os.path.isdir(path):
        return
    make_folder(os.path.dirname(path))
    with suppress(FileExistsError):
        if _is_for_group(os.stat(os.path.dirname(path))):
            _make_for_group(path)
        else:
            os.mkdir(path, 0o700)
        _give_owner(path, path)


def open_file(path: str, flags: int) -> int:
    """Open a file, and make it first if need be."""
    flags |= os.O_NOFOLLOW
    try:
        fd = os.open(path, flags | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        return os.open(path, flags)
    conform(path, fd)
    return fd


def conform(path: str, fd: int | None = None) -> None:
    """Give a new file the mode and owner that its folder calls for."""
    if fd is None and os.path.islink(path):
        return
    target = path if fd is None else fd
    if _give_owner(path, target):
        os.chmod(target, 0o660)


def of_database(path: str) -> list[str]:
    """A SQLite database, and what there is of the files beside it."""
    paths = [path + suffix for suffix in ("", "-wal", "-shm", "-turn", "-live")]
    with suppress(OSError):
        paths += [f"{path}-live/{name}" for name in os.listdir(f"{path}-live")]
    return paths


def share_with_group(path: str) -> bool:
    """If the parent folder is for a group, give the group access. False if that fails."""
    try:
        status, folder = os.lstat(path), os.stat(os.path.dirname(path))
        if not _is_for_group(folder) or stat.S_ISLNK(status.st_mode):
            return True
        if status.st_gid != folder.st_gid:
            os.chown(path, -1, folder.st_gid, follow_symlinks=False)
        if status.st_mode & 0o060 != 0o060:
            os.chmod(path, 0o2770 if stat.S_ISDIR(status.st_mode) else 0o660)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


def _give_owner(path: str, target: str | int) -> bool:
    """Returns whether the folder is for a group.

    Without this, one `sudo tickd pause` would leave files that the service's user cannot open.
    """
    parent = os.stat(os.path.dirname(path))
    public = parent.st_mode & stat.S_IWOTH
    owner = parent.st_uid if os.geteuid() == 0 and parent.st_uid and not public else -1
    if _is_for_group(parent) or owner != -1:
        with suppress(OSError):  # Not in the group, or in a user namespace that lacks the owner.
            os.chown(target, owner, parent.st_gid, follow_symlinks=isinstance(target, int))
    return _is_for_group(parent)


def _is_for_group(folder: os.stat_result) -> bool:
    return folder.st_mode & (stat.S_IWGRP | stat.S_IWOTH) == stat.S_IWGRP


def _make_for_group(path: str) -> None:
    """Uses the umask, since a chmod by an owner outside the group would clear the setgid bit."""
    before = os.umask(0o007)
    try:
        os.mkdir(path, 0o770)
    finally:
        os.umask(before)
