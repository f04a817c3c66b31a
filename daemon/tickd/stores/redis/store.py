"""The parts of the Redis store, put together."""

import re

from tickd.model.errors import StoreError
from tickd.stores.clock import ClockKeeper
from tickd.stores.contract import HEARTBEAT_LIFE, SAMPLE_LIFE, StoreDeclined, try_write
from tickd.stores.redis.client import Client
from tickd.stores.redis.clock import RedisClock
from tickd.stores.redis.control import RedisControl
from tickd.stores.redis.encoding import millis
from tickd.stores.redis.failures import RedisFailures
from tickd.stores.redis.flows import RedisFlows
from tickd.stores.redis.history import RedisHistory
from tickd.stores.redis.jobs import RedisJobs
from tickd.stores.redis.lookup import RedisLookup
from tickd.stores.redis.mutex import RedisMutex
from tickd.stores.redis.statistics import RedisStatistics
from tickd.stores.redis.wakeups import POLL_EVERY


class RedisStore:
    app_transactions = None

    def __init__(self, url: str, namespace: str, visitor: bool = False) -> None:
        self._client = Client(url, namespace, visitor)
        self._clock_keeper = ClockKeeper(RedisClock(self._client))
        self.jobs = RedisJobs(self._client)
        self.lookup = RedisLookup(self._client)
        self.flows = RedisFlows(self._client)
        self.failures = RedisFailures(self._client)
        self.statistics = RedisStatistics(self._client)
        self.control = RedisControl(self._client)
        self.mutex = RedisMutex(self._client)
        self.history = RedisHistory(self._client)

    def check(self) -> list[str]:
        self.control.heartbeats()  # Its script asks for the time, which an ACL may have left out.
        return [*self._check_writes(), *self._check_settings()]

    def _check_writes(self) -> list[str]:
        try:
            try_write(self)
        except StoreDeclined as error:
            return [f"the store takes no writes, so no job can be queued: {error}"]
        try:
            self._client.pop([f"{self._client.prefix}bell:"], 0)
        except StoreError:
            return [
                f"the server refuses BLPOP, so idle workers ask for jobs every {POLL_EVERY} seconds"
            ]
        return []

    def _check_settings(self) -> list[str]:
        try:  # INFO, since hosted servers often refuse CONFIG.
            text = self._client.command("INFO").decode(errors="replace")
        except StoreError:
            return ["the server refuses INFO, so its memory policy and persistence are unchecked"]
        info = dict(re.findall(r"^(\w+):(.*?)\r?$", text, re.MULTILINE))
        warnings = []
        if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
            warnings.append(
                f"maxmemory-policy is {policy}, which can evict jobs and locks; use noeviction"
            )
        if info.get("aof_enabled") == "0":
            warnings.append(
                "persistence by AOF is off, so a restart of Redis loses jobs; set appendonly yes"
            )
        version = info.get("redis_version", "6.2")
        if [int(number) for number in re.findall(r"\d+", version)[:2]] < [6, 2]:
            warnings.append(f"this is Redis {version}, and tickd needs 6.2 or later")
        return warnings

    def unblock(self, lease: float) -> None:
        self._clock_keeper.check()

    def tidy(self) -> None:
        self._client.run("control.tidy", millis(HEARTBEAT_LIFE), millis(SAMPLE_LIFE))
        self.lookup.tidy()

    def close(self) -> None:
        self._client.close()
