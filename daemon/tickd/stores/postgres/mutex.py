"""Locks that expire, on PostgreSQL. They are rows, so that they outlive a connection."""

from tickd.stores.contract import WRITE_TEST
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.errors import READ_ONLY, Rejected, explained

_CREATE = """
    INSERT INTO tickd.locks VALUES (tickd.clock() + $3, $1, $2)
    ON CONFLICT (name) DO UPDATE SET owner = excluded.owner, expires = excluded.expires
    WHERE locks.owner = excluded.owner OR locks.expires <= tickd.clock() RETURNING 1"""
_RENEW = """
    UPDATE tickd.locks SET expires = tickd.clock() + $3
    WHERE name = $1 AND owner = $2 AND expires > tickd.clock() RETURNING 1"""


class PostgresMutex:
    def __init__(self, client: Client) -> None:
        self._client = client

    def create(self, name: str, owner: str, seconds: float) -> bool:
        if name == WRITE_TEST and not self._client.version:  # A mere test must make no schema.
            if self._client.value("SELECT current_setting('transaction_read_only')::bool"):
                raise explained(Rejected("", READ_ONLY), self._client.name)
            return True
        return bool(self._client.run(_CREATE, name, owner, seconds))

    def renew(self, name: str, owner: str, seconds: float) -> bool:
        return bool(self._client.run(_RENEW, name, owner, seconds))

    def exists(self, name: str) -> bool:
        sql = "SELECT 1 FROM tickd.locks WHERE name = $1 AND expires > tickd.clock()"
        return bool(self._client.run(sql, name))

    def forget(self, name: str, owner: str) -> None:
        self._client.run("DELETE FROM tickd.locks WHERE name = $1 AND owner = $2", name, owner)
