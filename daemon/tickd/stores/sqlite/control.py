"""Flags, requests and heartbeats, on SQLite."""

import time
from collections.abc import Sequence

import msgspec

from tickd.disk.sqlite.database import Database
from tickd.model.control import Heartbeat, Request
from tickd.stores.contract import REQUEST_LIFE
from tickd.stores.sqlite.wakeups import Wakeups

_CHECKS_PER_QUERY = 15


class SqliteControl:
    def __init__(self, database: Database, wakeups: Wakeups) -> None:
        self._database = database
        self._wakeups = wakeups
        self._polled: object = None

    def flags(self) -> dict[str, float]:
        return self.poll("")[0]

    def set_flags(self, raise_: Sequence[str] = (), lower: Sequence[str] = ()) -> None:
        with self._database.write() as db:
            db.executemany("DELETE FROM flags WHERE name = ?", [(name,) for name in lower])
            db.executemany(
                """INSERT INTO flags VALUES (?, ?) ON CONFLICT (name)
                DO UPDATE SET stamp = max(excluded.stamp, stamp + 0.001)""",
                [(name, time.time()) for name in raise_],
            )
        self._wakeups.wake_all()

    def send(self, supervisor: str, request: Request) -> None:
        with self._database.write() as db:
            db.execute(
                "INSERT OR IGNORE INTO requests VALUES (?, ?, ?, ?)",
                (request.id, supervisor, time.time(), msgspec.json.encode(request)),
            )
        self._wakeups.wake([supervisor])

    def poll(self, supervisor: str) -> tuple[dict[str, float], list[Request]]:
        self._polled = self._database.stamp()
        with self._database.read() as db:
            rows = db.execute(
                """SELECT name, stamp, NULL FROM flags UNION ALL
                SELECT id, sent, request FROM requests WHERE supervisor = ? AND sent > ?""",
                (supervisor, time.time() - REQUEST_LIFE),
            ).fetchall()
        flags = {name: stamp for name, stamp, request in rows if request is None}
        requests = sorted(row[1:] for row in rows if row[2] is not None)
        return flags, [msgspec.json.decode(request, type=Request) for _, request in requests]

    def acknowledge(self, supervisor: str, requests: Sequence[Request]) -> None:
        with self._database.write() as db:
            db.executemany(
                "DELETE FROM requests WHERE supervisor = ? AND id = ?",
                [(supervisor, request.id) for request in requests],
            )

    def wait(self, supervisor: str, within: float) -> None:
        """Checks the files between queries, which costs a third of what a query does."""
        for _ in range(_CHECKS_PER_QUERY):
            if self._wakeups.wait([supervisor], within) or self._database.stamp() != self._polled:
                return

    def beat(self, heartbeat: Heartbeat) -> None:
        with self._database.write(durable=False) as db:
            db.execute(
                "REPLACE INTO heartbeats VALUES (?, ?, ?)",
                (heartbeat.id, time.time(), msgspec.json.encode(heartbeat)),
            )

    def leave(self, supervisor: str) -> None:
        with self._database.write(durable=False) as db:
            db.execute("DELETE FROM heartbeats WHERE id = ?", (supervisor,))

    def heartbeats(self) -> list[tuple[Heartbeat, float]]:
        with self._database.read() as db:
            rows = db.execute("SELECT heartbeat, at FROM heartbeats ORDER BY id").fetchall()
        return [(msgspec.json.decode(beat, type=Heartbeat), time.time() - at) for beat, at in rows]
