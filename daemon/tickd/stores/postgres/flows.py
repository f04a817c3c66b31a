"""Chains and batches, on PostgreSQL."""

from collections.abc import Sequence

from tickd.model.flow import Counts, FlowChange, StoredFlow
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.values import Json

_LARGE_CHANGE = 50_000
_READ = """
    SELECT id, state, version, coalesce(due <= tickd.clock(), false), total, pending, failed,
        cancelled
    FROM tickd.flows WHERE id = ANY ($1::text[])"""
_DUE = "SELECT id FROM tickd.flows WHERE due <= (SELECT tickd.clock()) ORDER BY due LIMIT $1"
_PARTS = """
    SELECT key, value FROM tickd.flow_parts
    WHERE flow = $1 AND key >= $2 AND key > $3 AND key < $2 || '~' ORDER BY key LIMIT $4"""
_CHANGE = "SELECT tickd.change_flows($1, $2)"


class PostgresFlows:
    def __init__(self, client: Client) -> None:
        self._client = client

    def read(self, ids: Sequence[str]) -> list[StoredFlow]:
        rows = self._client.run(_READ, list(ids))
        return [StoredFlow(r[0], r[1], r[2], r[3], Counts(*r[4:])) for r in rows]

    def due(self, limit: int) -> list[str]:
        return [flow for (flow,) in self._client.run(_DUE, limit)]

    def parts(
        self, flow: str, prefix: str, after: str = "", limit: int = 1
    ) -> list[tuple[str, bytes]]:
        rows = self._client.run(_PARTS, flow, prefix, after, limit, slow=limit > 1)
        return [(key, value) for key, value in rows]

    def change(self, changes: Sequence[FlowChange], durable: bool = True) -> list[str]:
        data = Json.of(changes)
        slow = len(data) > _LARGE_CHANGE or any(change.removes for change in changes)
        return str(self._client.value(_CHANGE, data, durable, slow=slow, often=True)).split()
