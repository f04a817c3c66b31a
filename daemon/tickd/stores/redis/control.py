"""Flags, requests and heartbeats, on Redis."""

from collections.abc import Sequence

import msgspec

from tickd.model.control import Heartbeat, Request
from tickd.model.ids import short_id
from tickd.stores.contract import REQUEST_LIFE
from tickd.stores.redis.client import Client
from tickd.stores.redis.encoding import millis
from tickd.stores.redis.wakeups import Wakeups

_STAMP_DIGITS = 13


class RedisControl:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._wakeups = Wakeups(client)

    def flags(self) -> dict[str, float]:
        return self.poll("")[0]

    def set_flags(self, raise_: Sequence[str] = (), lower: Sequence[str] = ()) -> None:
        self._client.note_format()
        self._client.run("control.set_flags", short_id(), len(lower), *lower, *raise_)

    def send(self, supervisor: str, request: Request) -> None:
        encoded = msgspec.json.encode(request)
        self._client.run("control.send", supervisor, request.id, encoded, millis(REQUEST_LIFE))

    def poll(self, supervisor: str) -> tuple[dict[str, float], list[Request]]:
        flags, requests = self._client.run("control.poll", supervisor)
        return (
            {
                name.decode(): int(ms) / 1000
                for name, ms in zip(flags[::2], flags[1::2], strict=True)
            },
            [
                msgspec.json.decode(request[_STAMP_DIGITS:], type=Request)
                for request in sorted(requests)
            ],
        )

    def acknowledge(self, supervisor: str, requests: Sequence[Request]) -> None:
        key = f"{self._client.prefix}requests:{supervisor}"
        self._client.command("HDEL", key, *(request.id for request in requests))

    def wait(self, supervisor: str, within: float) -> None:
        self._wakeups.wait([f"news:{supervisor}"], within)

    def beat(self, heartbeat: Heartbeat) -> None:
        self._client.run("control.beat", heartbeat.id, msgspec.json.encode(heartbeat))

    def leave(self, supervisor: str) -> None:
        self._client.run("control.leave", supervisor)

    def heartbeats(self) -> list[tuple[Heartbeat, float]]:
        found = self._client.run("control.heartbeats")
        beats = [(msgspec.json.decode(beat, type=Heartbeat), age / 1000) for beat, age in found]
        return sorted(beats, key=lambda pair: pair[0].id)
