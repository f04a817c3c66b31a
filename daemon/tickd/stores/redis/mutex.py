"""Shared locks, on Redis."""

from tickd.stores.redis.client import Client
from tickd.stores.redis.encoding import millis


class RedisMutex:
    def __init__(self, client: Client) -> None:
        self._client = client

    def create(self, name: str, owner: str, seconds: float) -> bool:
        return bool(self._client.run("mutex.create", name, owner, millis(seconds)))

    def renew(self, name: str, owner: str, seconds: float) -> bool:
        return bool(self._client.run("mutex.renew", name, owner, millis(seconds)))

    def exists(self, name: str) -> bool:
        return bool(self._client.command("EXISTS", f"{self._client.prefix}mutex:{name}"))

    def forget(self, name: str, owner: str) -> None:
        self._client.run("mutex.forget", name, owner)
