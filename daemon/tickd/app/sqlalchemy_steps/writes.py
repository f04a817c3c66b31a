"""Which open transactions a step has written in.

A change to a mapped object counts for the step that makes it, and not for one that flushes it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from sqlalchemy import event
from sqlalchemy.engine import Connection, Engine
from sqlalchemy.orm import Session
from sqlalchemy.orm.attributes import instance_state

from tickd.app.open_transactions import Transaction
from tickd.app.sqlalchemy_steps.endings import Ending, ending_of
from tickd.app.sqlalchemy_steps.sessions import sessions_within_reach
from tickd.app.write_statements import is_write

_Changes = dict[tuple[int, str, int], object]


class _Watch:
    def __init__(self, work: object) -> None:
        self.endings: set[Ending] = set()
        self.before = {session: _unflushed(session) for session in sessions_within_reach(work)}

    def look_at(self, session: Session) -> None:
        if _unflushed(session).keys() - self.before.setdefault(session, {}).keys():
            self.endings.add(ending_of(session))

    def written(self) -> list[Transaction]:
        for session in self.before:
            self.look_at(session)
        return [ending for ending in self.endings if not ending.is_over]


_watches: ContextVar[tuple[_Watch, ...]] = ContextVar("tickd.sqlalchemy_writes", default=())


@contextmanager
def watching(work: object) -> Iterator[Callable[[], list[Transaction]]]:
    token = _watches.set((*_watches.get(), watch := _Watch(work)))
    try:
        yield watch.written
    finally:
        _watches.reset(token)


def _unflushed(session: Session) -> _Changes:
    """The values are kept, so that no other can get the same id."""
    changes: _Changes = {(id(each), "", 0): each for each in (*session.new, *session.deleted)}
    for each in (*session.new, *session.dirty):
        state = instance_state(each)
        for name in state.committed_state:
            value = state.dict.get(name)
            for part in (value, *value) if isinstance(value, list | set) else (value,):
                changes[id(each), name, id(part)] = part
    return changes


@event.listens_for(Session, "after_attach")
def _attached(session: Session, _: object) -> None:
    for watch in _watches.get():
        watch.before.setdefault(session, {})


@event.listens_for(Session, "before_flush")
def _flushing(session: Session, *_: object) -> None:
    for watch in _watches.get():
        watch.look_at(session)


@event.listens_for(Engine, "after_cursor_execute")
def _executed(connection: Connection, cursor: Any, sql: str, *_: object) -> None:
    if not (watches := _watches.get()) or not is_write(sql, cursor.rowcount):
        return
    is_flush = any(session._flushing for session in watches[-1].before)
    is_committed = getattr(connection.connection.dbapi_connection, "autocommit", None) is True
    if not (is_flush or is_committed or connection._is_autocommit_isolation()):
        for watch in watches:
            watch.endings.add(ending_of(connection))
