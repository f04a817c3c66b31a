"""Hearing how the transaction of a connection or a session ends."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from sqlalchemy import event
from sqlalchemy.engine import Connection, Dialect, Engine
from sqlalchemy.orm import Session, SessionTransaction


class Ending:
    """Those who wait for the end of one transaction."""

    def __init__(self) -> None:
        self.is_over = False
        self._waiters: list[tuple[Callable[[], None], Callable[[], None]]] = []
        self._savepoints: list[int] = []
        """How many waiters there were at each. One that is not here is older than all."""

    def when_over(self, committed: Callable[[], None], undone: Callable[[], None]) -> None:
        self._waiters.append((committed, undone))

    def savepoint(self) -> None:
        self._savepoints.append(len(self._waiters))

    def leave_savepoint(self, is_undone: bool) -> None:
        keep = self._savepoints.pop() if self._savepoints else 0
        while is_undone and len(self._waiters) > keep:
            self._waiters.pop()[1]()

    def end(self, is_undone: bool) -> None:
        self.is_over = True
        for committed, undone in self._waiters:
            undone() if is_undone else committed()


_open: WeakKeyDictionary[Connection | Session, Ending] = WeakKeyDictionary()
_committing: dict[object, Ending] = {}


def ending_of(owner: Connection | Session) -> Ending:
    return _open.setdefault(owner, Ending())


def _savepoint(owner: Connection | Session, *_: object) -> None:
    if ending := _open.get(owner):
        ending.savepoint()


def _leave(owner: Connection | Session, is_savepoint: bool, is_undone: bool) -> None:
    if is_savepoint and (ending := _open.get(owner)):
        ending.leave_savepoint(is_undone)
    elif ending := _open.pop(owner, None):
        ending.end(is_undone)


def _before_commit(connection: Connection) -> None:
    """A connection has no event for a commit that has succeeded, so its dialect is asked."""
    if (ending := _open.pop(connection, None)) and not connection.invalidated:
        if "do_commit" not in vars(connection.dialect):
            _watch_commits(connection.dialect)
        _committing[connection.connection] = ending


def _watch_commits(dialect: Dialect) -> None:
    commit = dialect.do_commit

    def do_commit(connection: Any) -> None:
        ending, is_undone = _committing.pop(connection, None), True
        try:
            commit(connection)
            is_undone = False
        finally:
            if ending:
                ending.end(is_undone)

    vars(dialect)["do_commit"] = do_commit


def _session_begins(session: Session, transaction: SessionTransaction) -> None:
    if transaction.nested:
        _savepoint(session)


def _session_ends(session: Session, transaction: SessionTransaction) -> None:
    if transaction.parent is None:  # Closing a session is a rollback without that event.
        _leave(session, False, True)


event.listen(Engine, "savepoint", _savepoint)
event.listen(Engine, "release_savepoint", lambda owner, *_: _leave(owner, True, False))
event.listen(Engine, "rollback_savepoint", lambda owner, *_: _leave(owner, True, True))
event.listen(Engine, "rollback", lambda owner: _leave(owner, False, True))
event.listen(Engine, "commit", _before_commit)
event.listen(Engine, "commit_twophase", lambda owner, *_: _leave(owner, False, False))
event.listen(Session, "after_transaction_create", _session_begins)
event.listen(Session, "after_transaction_end", _session_ends)
event.listen(Session, "after_commit", lambda it: _leave(it, it.in_nested_transaction(), False))
event.listen(Session, "after_rollback", lambda it: _leave(it, it.in_nested_transaction(), True))
