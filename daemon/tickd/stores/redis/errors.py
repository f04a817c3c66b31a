"""What redis-py's errors mean for us. Their classes and texts differ between its versions."""

import re
from collections.abc import Iterable

from redis import exceptions

from tickd.model.errors import StoreError, StoreRefused
from tickd.stores.contract import StoreDeclined

FAILURES = (exceptions.RedisError, OSError)

_BAD_LOGIN = (exceptions.AuthenticationError, exceptions.AuthenticationWrongNumberOfArgsError)
_FORBIDDEN = re.compile(r"user executing the script|ACL failure in script|(?i:no permissions)")
_READ_ONLY = "read only replica"
_FULL = "'maxmemory'"
# A script's error names its line, so these give each state of the server one message.
_STATES = {
    _READ_ONLY: "the server is a read-only replica (READONLY)",
    "NOREPLICAS": "the server has too few replicas for min-replicas-to-write (NOREPLICAS)",
    "MISCONF": "the server cannot write to its disk; see its log (MISCONF)",
    _FULL: "the server has reached its maxmemory (OOM)",
    "loading the dataset": "the server is loading its data (LOADING)",
}


class Full(StoreDeclined):
    """The server has reached its `maxmemory`, and the script has changed nothing."""


def moved_to(error: Exception) -> tuple[str, int] | None:
    """The node that a cluster sends us to. Its host is empty if it is the one that we asked."""
    text = f"MOVED {error}" if isinstance(error, exceptions.MovedError) else str(error)
    found = re.fullmatch(r"MOVED \d+ (\S*):(\d+)", text)
    return (found[1], int(found[2])) if found else None


def is_read_only(error: Exception) -> bool:
    return _READ_ONLY in str(error)


def explained(error: Exception, name: str, secrets: Iterable[str | None]) -> StoreError:
    cause = " ".join(str(error).split()) or type(error).__name__
    state = next((words for sign, words in _STATES.items() if sign in cause), "")
    forbidden = isinstance(error, exceptions.NoPermissionError) or _FORBIDDEN.search(cause)
    cause = re.sub(r" script: \w{40}, on @user_script.*", "", cause)
    for secret in filter(None, secrets):
        cause = cause.replace(secret, "***")
    if isinstance(error, _BAD_LOGIN):
        return StoreRefused(
            f"{name}: Redis refused us; check the user and password in the URL ({cause})"
        )
    if forbidden:
        return StoreRefused(
            f"{name}: Redis refused us; check the user in the URL, and its ACL ({cause})"
        )
    if "DB index" in cause or "SELECT is not allowed" in cause:
        return StoreRefused(f"{name}: Redis has no such database ({cause})")
    if state == _STATES[_FULL]:
        return Full(f"{name}: {state}")
    kind = StoreDeclined if isinstance(error, exceptions.ResponseError) else StoreError
    return kind(f"{name}: {state or cause}")
