"""The store's clock, on Redis."""

import math

from tickd.model.ids import UNDELAYED
from tickd.stores.redis.client import Client
from tickd.stores.redis.encoding import millis

_PATTERN = f"^{UNDELAYED.replace('_', '.')}$"


class RedisClock:
    def __init__(self, client: Client) -> None:
        self._client = client

    def now(self) -> float:
        return int(self._client.run("clock.now")) / 1000

    def hasten(self, up_to: float) -> float:
        limit, latest = "+inf" if up_to == math.inf else millis(up_to), 0
        for queue in self._client.command("SMEMBERS", f"{self._client.prefix}queues"):
            for line in ("delayed:", "hidden:"):
                passed = 0
                while page := self._client.run(
                    "clock.hasten", line, queue, limit, passed, _PATTERN
                ):
                    passed, latest = page[0], max(latest, page[1])
        return latest / 1000
