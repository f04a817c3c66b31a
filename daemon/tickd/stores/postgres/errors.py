"""What goes wrong with a server, and what that means for us."""

import re

from tickd.model.errors import StoreError, StoreRefused
from tickd.stores.contract import StoreDeclined

DEADLOCK = "40P01"
TRY_AGAIN = "40"
"""The class of deadlocks and serialization failures."""
CANCELLED = "57014"
READ_ONLY = "25006"
FORBIDDEN = "42501"
MISSING = ("3F000", "42P01", "42883")
"""No such schema, table or function."""
GRANT_ADVICE = "have a role that may do so run what `tickd schema --grant ROLE` prints"

_LOCKED = "55P03"
# A failed connection has no code, only the words of libpq, the server or a pooler.
_REFUSALS = {
    r"authentication failed|no password supplied|role .* does not exist|no such user": (
        "PostgreSQL refused us; check the user and password in the URL"
    ),
    r"database .* does not exist|no such database": "PostgreSQL has no such database",
    r"pg_hba\.conf|not permitted to log in|permission denied for database": (
        "PostgreSQL does not let this user in"
    ),
    r"invalid (connection option|integer value|\w+ value)|bad value for|unsupported startup": (
        "an option in the URL is wrong"
    ),
}


class Fault(Exception):
    state = ""


class Dropped(Fault):
    """The connection could not be made, or has ended."""


class Silent(Fault):
    """The server may still be at work on the statement."""


class Unfit(Fault):
    """The server answers, but cannot serve as the store until somebody changes it."""


class Rejected(Fault):
    """The server has answered with an error, and this SQLSTATE."""

    def __init__(self, message: str, state: str) -> None:
        super().__init__(message)
        self.state = state


def explained(fault: Fault, name: str) -> StoreError:
    if isinstance(fault, Unfit):
        return StoreRefused(f"{name}: {fault}")
    cause = _causes(str(fault))
    if fault.state == FORBIDDEN:
        return StoreRefused(f"{name}: {cause}; {GRANT_ADVICE}")
    if fault.state == _LOCKED:
        return StoreError(f"{name}: another session has held a lock that is needed for too long")
    if fault.state == READ_ONLY:  # The server's own text differs for each statement.
        return StoreDeclined(f"{name}: the server is read-only, as a standby is")
    for signs, meaning in _REFUSALS.items():
        if not isinstance(fault, Rejected) and re.search(signs, cause):
            return StoreRefused(f"{name}: {meaning} ({cause})")
    return (StoreDeclined if isinstance(fault, Rejected) else StoreError)(f"{name}: {cause}")


def _causes(text: str) -> str:
    """The cause on one line. If several hosts failed in different ways, the cause for each."""
    tried = re.findall(r"^- host: '(.*?)', port: '?(\w*)'?.*?: (connection .*)", text, re.MULTILINE)
    by_cause = {_bare(line): f"{host}:{port}" for host, port, line in tried}
    if len(by_cause) > 1:
        return "; ".join(f"{host}: {cause}" for cause, host in by_cause.items())
    return _bare(text.strip().partition("\n")[0])


def _bare(line: str) -> str:
    return " ".join(
        re.sub(r"^(?:connection .*?(?:failed|is bad): +)*(?:FATAL:)?", "", line).split()
    )
