"""The errors that tickd raises on purpose, and the exit codes that go with them."""

from collections.abc import Iterable, Sequence
from enum import IntEnum

from msgspec import Struct


class Exit(IntEnum):
    OK = 0
    FAILURE = 1
    USAGE = 2
    NOT_RUNNING = 3
    MEMORY = 12
    BAD_CONFIG = 78


class Problem(Struct, frozen=True):
    """One fault in a configuration: where it is, what is wrong and how to mend it."""

    place: str
    message: str
    warning: bool = False
    origin: str = ""
    """The included crontab that it is in; or `APP`, if it was found on reading the app."""
    surprise: bool = False
    """Whether it is about a schedule that does not mean what it seems to. `status` shows those."""

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"


class TickdError(Exception):
    """The base of tickd's errors. The message is written for the user."""


class ConfigError(TickdError):
    """The configuration is missing or wrong."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    @classmethod
    def at(cls, place: str, message: str) -> "ConfigError":
        return cls([Problem(place, message)])


class StoreError(TickdError):
    """The store could not be reached, read or written."""


class StoreRefused(StoreError):
    """Trying again cannot help: a wrong password, a missing extra, a newer format."""


class StoreDamaged(StoreError):
    """A SQLite file no longer holds what was written to it."""


class SqsError(StoreError):
    """To an app, SQS is its store. The inlet has both, and must tell them apart."""


class SqsRefused(SqsError, StoreRefused):
    """The queue, the credentials, a permission or the extra is missing."""


class PartialDispatch(StoreError):
    """`dispatch_many` sent only some of its jobs to SQS. `unsent` has the others' positions."""

    def __init__(self, message: str, unsent: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.unsent = list(unsent)


class BadArguments(TickdError, TypeError, ValueError):
    """A job's arguments do not fit its signature, JSON or the size limit."""


class JobError(TickdError):
    """A job failed for good."""


class JobCancelled(JobError):
    """A job was cancelled. A plain job that sees `current_job().cancelled` may raise this."""


class JobTimeout(BaseException):
    """Raised in a job that ran out of time. `except Exception` does not catch it."""


def describe(error: BaseException) -> str:
    """One line that names an exception and says what it says."""
    try:
        text = str(error)
    except Exception:
        text = "(its message cannot be printed)"
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def cause_of(error: BaseException) -> str:
    """What went wrong, without Python's `[Errno 2]` dressing."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) or type(error).__name__


def errors_in(problems: Sequence[Problem]) -> list[Problem]:
    return [problem for problem in problems if not problem.warning]
