"""Hearing how a transaction of Django's ends.

`on_commit` is not enough: it drops a callback if an earlier one raises, and knows nothing of
`AUTOCOMMIT = False`, or of `savepoint_rollback`. So the connection's own methods are wrapped.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from django.db.backends.base.base import BaseDatabaseWrapper

from tickd.django import test_cases
from tickd.django.writes import is_aborted
from tickd.model.errors import describe
from tickd.model.job import NewJob

_WRAPPED = (
    *("commit", "rollback", "close", "run_and_clear_commit_hooks"),
    *("savepoint", "savepoint_commit", "savepoint_rollback"),
)


@dataclass(eq=False, repr=False)
class Waiter:
    """It keeps its error for later, so that a failure drops no other callback."""

    committed: Callable[[], None]
    undone: Callable[[], None]
    is_hook: bool
    """Whether it is among the `on_commit` callbacks, to be called in its turn."""
    state: Literal["open", "committed", "over"] = "open"
    error: Exception | None = None

    def __call__(self) -> None:
        if self.state == "committed":
            self.state = "over"
            try:
                self.committed()
            except Exception as error:
                self.error = error


class Commits:
    """Follows the transactions of one connection, each in its turn."""

    def __init__(self, database: BaseDatabaseWrapper) -> None:
        self.database = database
        self.waiters: list[Waiter] = []
        self.jobs: dict[str, NewJob] = {}
        """Those that this transaction has dispatched."""
        self.failures: Counter[object] = Counter()
        """By store, how many jobs could not be sent after the last commit."""
        self.sent: set[str] = set()
        """The ids of the jobs that were sent after the last commit."""
        self._hooks: list[Waiter] = []
        self._savepoints: dict[str | None, int] = {}
        """How many waiters there were at each. One that is not here is older than all."""
        for name in _WRAPPED:
            vars(database)[name] = partial(getattr(self, f"_{name}"), getattr(database, name))

    @classmethod
    def of(cls, database: BaseDatabaseWrapper) -> "Commits":
        own = vars(database)
        commits: Commits = own.get("_tickd") or own.setdefault("_tickd", cls(database))
        return commits

    def when_over(self, committed: Callable[[], None], undone: Callable[[], None]) -> None:
        database = self.database
        is_hook = database.in_atomic_block and database.commit_on_exit
        is_hook = is_hook and not test_cases.is_in_test_transaction(database)
        self.waiters.append(waiter := Waiter(committed, undone, is_hook))
        if is_hook:
            database.on_commit(waiter)

    def note(self, jobs: list[NewJob]) -> None:
        def forget() -> None:
            for job in jobs:
                self.jobs.pop(job.id, None)

        self.jobs |= {job.id: job for job in jobs}
        self.waiters.append(Waiter(forget, forget, is_hook=False))

    def _commit(self, commit: Callable[[], None]) -> None:
        only_rolls_back = bool(self.waiters) and is_aborted(self.database)
        try:
            commit()
        except BaseException:
            # SQLite's transaction outlives a failed commit, and `atomic()` refuses one.
            is_open = getattr(self.database.connection, "in_transaction", False)
            if not (is_open or self.database.in_atomic_block):
                self._undo()
            raise
        if only_rolls_back:
            self._undo()
        self._have_committed()

    def _rollback(self, rollback: Callable[[], None]) -> None:
        rollback()
        self._undo()

    def _close(self, close: Callable[[], None]) -> None:
        try:
            close()
        finally:
            if self.database.connection is None or self.database.closed_in_transaction:
                self._undo()

    def _run_and_clear_commit_hooks(self, run_hooks: Callable[[], None]) -> None:
        hooks, self._hooks = self._hooks, []
        try:
            run_hooks()
        finally:
            _call_all(hooks)

    def _savepoint(self, savepoint: Callable[[], Any]) -> Any:
        self._savepoints[sid := savepoint()] = len(self.waiters)
        return sid

    def _savepoint_commit(self, release: Callable[[str], None], sid: str) -> None:
        """A `TestCase` never commits, so the end of the app's outermost block counts instead."""
        release(sid)
        self._savepoints.pop(sid, None)
        is_test = self.waiters and test_cases.is_in_test_transaction(self.database)
        if is_test and not test_cases.has_apps_block(self.database):
            self._have_committed()

    def _savepoint_rollback(self, roll_back: Callable[[str], None], sid: str) -> None:
        roll_back(sid)
        self._undo(self._savepoints.get(sid, 0))

    def _have_committed(self) -> None:
        waiters, self.waiters, self._savepoints = self.waiters, [], {}
        self.failures.clear()
        self.sent.clear()
        for waiter in waiters:
            waiter.state = "committed"
        self._hooks += [waiter for waiter in waiters if waiter.is_hook]
        _call_all([waiter for waiter in waiters if not waiter.is_hook])

    def _undo(self, keep: int = 0) -> None:
        undone, self.waiters[keep:] = self.waiters[keep:], []
        if not keep:
            self._savepoints = {}
        for waiter in undone:
            waiter.undone()


def _call_all(waiters: list[Waiter]) -> None:
    for waiter in waiters:
        waiter()
    if errors := [waiter.error for waiter in waiters if waiter.error]:
        if len(errors) > 1:
            more = f"{len(errors) - 1} more failed after this commit"
            errors[0].add_note(f"{more}, the last with {describe(errors[-1])}")
        raise errors[0]
