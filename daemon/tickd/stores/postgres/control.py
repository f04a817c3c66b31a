"""Flags, requests and heartbeats, on PostgreSQL."""

from collections.abc import Sequence

import msgspec

from tickd.model.control import Heartbeat, Request
from tickd.stores.contract import REQUEST_LIFE
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.wakeups import SupervisorWakeups

_SET_FLAGS = f"""
    WITH lowered AS (DELETE FROM tickd.flags WHERE name = ANY ($2)), raised AS (
        INSERT INTO tickd.flags SELECT tickd.clock(), name FROM unnest($1::text[]) AS name
        ON CONFLICT (name) DO UPDATE SET stamp = greatest(excluded.stamp, flags.stamp + 0.001))
    {SupervisorWakeups.NOTIFY}"""
_SEND = f"""
    WITH sent AS (
        INSERT INTO tickd.requests VALUES (tickd.clock(), $1, $2, $3) ON CONFLICT DO NOTHING)
    {SupervisorWakeups.NOTIFY}"""
_POLL = """
    SELECT stamp, name, NULL FROM tickd.flags UNION ALL
    SELECT sent, id, request FROM tickd.requests
    WHERE supervisor = $1 AND sent > tickd.clock() - $2 ORDER BY 1"""
_BEAT = """
    INSERT INTO tickd.heartbeats VALUES (tickd.clock(), $1, $2)
    ON CONFLICT (id) DO UPDATE SET at = excluded.at, heartbeat = excluded.heartbeat"""


class PostgresControl:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._wakeups = SupervisorWakeups(client)

    def flags(self) -> dict[str, float]:
        return self.poll("")[0]

    def set_flags(self, raise_: Sequence[str] = (), lower: Sequence[str] = ()) -> None:
        self._client.run(_SET_FLAGS, sorted(set(raise_)), sorted(set(lower) - set(raise_)))

    def send(self, supervisor: str, request: Request) -> None:
        self._client.run(_SEND, supervisor, request.id, msgspec.json.encode(request))

    def poll(self, supervisor: str) -> tuple[dict[str, float], list[Request]]:
        rows = self._client.run(_POLL, supervisor, REQUEST_LIFE)
        flags = {name: stamp for stamp, name, request in rows if request is None}
        return flags, [msgspec.json.decode(data, type=Request) for _, _, data in rows if data]

    def acknowledge(self, supervisor: str, requests: Sequence[Request]) -> None:
        sql = "DELETE FROM tickd.requests WHERE supervisor = $1 AND id = ANY ($2)"
        self._client.run(sql, supervisor, [request.id for request in requests])

    def wait(self, supervisor: str, within: float) -> None:
        self._wakeups.wait(within)

    def beat(self, heartbeat: Heartbeat) -> None:
        self._client.run(_BEAT, heartbeat.id, msgspec.json.encode(heartbeat))

    def leave(self, supervisor: str) -> None:
        self._client.run("DELETE FROM tickd.heartbeats WHERE id = $1", supervisor)

    def heartbeats(self) -> list[tuple[Heartbeat, float]]:
        sql = "SELECT heartbeat, tickd.clock() - at FROM tickd.heartbeats ORDER BY id"
        rows = self._client.run(sql)
        return [(msgspec.json.decode(beat, type=Heartbeat), age) for beat, age in rows]
