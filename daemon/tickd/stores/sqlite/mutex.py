"""Locks that expire, on SQLite."""

import time
from sqlite3 import Connection

from tickd.disk.sqlite.database import Database


class SqliteMutex:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, name: str, owner: str, seconds: float) -> bool:
        with self._database.write() as db:
            return take_lock(db, name, owner, seconds)

    def renew(self, name: str, owner: str, seconds: float) -> bool:
        with self._database.write(durable=False) as db:
            now = time.time()
            renewed = db.execute(
                "UPDATE locks SET expires = ? WHERE name = ? AND owner = ? AND expires > ?",
                (now + seconds, name, owner, now),
            )
            return bool(renewed.rowcount)

    def exists(self, name: str) -> bool:
        with self._database.read() as db:
            rows = db.execute(
                "SELECT 1 FROM locks WHERE name = ? AND expires > ?", (name, time.time())
            )
            return bool(rows.fetchall())

    def forget(self, name: str, owner: str) -> None:
        with self._database.write(durable=False) as db:
            db.execute("DELETE FROM locks WHERE name = ? AND owner = ?", (name, owner))


def take_lock(db: Connection, name: str, owner: str, seconds: float) -> bool:
    now = time.time()
    taken = db.execute(
        """INSERT INTO locks VALUES (:name, :owner, :expires) ON CONFLICT (name)
        DO UPDATE SET owner = :owner, expires = :expires WHERE owner = :owner OR expires <= :now""",
        {"name": name, "owner": owner, "expires": now + seconds, "now": now},
    )
    return bool(taken.rowcount)
