"""The users that tasks run as."""

import os
import pwd
from functools import cache
from typing import NamedTuple

from tickd.model.errors import TickdError


class UserError(TickdError):
    """A task's user does not exist here, or cannot be switched to."""


class Account(NamedTuple):
    name: str
    uid: int
    gid: int
    groups: list[int]
    home: str

    def clean_environment(self) -> dict[str, str]:
        folders = ["/usr/local/bin", "/usr/bin", "/bin"]
        if self.uid == 0:
            folders += ["/usr/local/sbin", "/usr/sbin", "/sbin"]
        path = ":".join(folders)
        return {"HOME": self.home, "USER": self.name, "LOGNAME": self.name, "PATH": path}


def account_to_switch_to(user: str) -> Account | None:
    """The user's account, or None if we already are that user."""
    if not user or user == str(os.geteuid()):
        return None
    try:
        entry = pwd.getpwuid(int(user)) if user.isdecimal() else pwd.getpwnam(user)
    except (KeyError, OverflowError):
        raise UserError(f'there is no user "{user}" on this host') from None
    if entry.pw_uid == os.geteuid():
        return None
    if os.geteuid() != 0:
        raise UserError(f'only a supervisor that runs as root can switch to user "{user}"')
    groups = os.getgrouplist(entry.pw_name, entry.pw_gid)
    return Account(entry.pw_name, entry.pw_uid, entry.pw_gid, groups, entry.pw_dir)


@cache
def own_variables() -> dict[str, str]:
    """What cron sets from the user's passwd entry, whatever it has inherited itself."""
    try:
        entry = pwd.getpwuid(os.geteuid())
    except KeyError:
        return {"HOME": os.environ.get("HOME", "/"), "USER": own_name(), "LOGNAME": own_name()}
    return {"HOME": entry.pw_dir, "USER": entry.pw_name, "LOGNAME": entry.pw_name}


def own_name() -> str:
    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:  # Containers often run as a uid that has no name.
        return str(os.geteuid())
