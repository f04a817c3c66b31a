"""Chains and batches, on Redis."""

from collections.abc import Sequence

from msgspec.structs import astuple

from tickd.model.flow import Counts, FlowChange, StoredFlow
from tickd.stores.redis.client import Argument, Client
from tickd.stores.redis.encoding import millis, pack_runs, runs_of


class RedisFlows:
    def __init__(self, client: Client) -> None:
        self._client = client

    def read(self, ids: Sequence[str]) -> list[StoredFlow]:
        return [
            StoredFlow(flow.decode(), state, int(version), bool(is_due), Counts(*map(int, counts)))
            for flow, is_due, state, version, *counts in self._client.run("flows.read", *ids)
        ]

    def due(self, limit: int) -> list[str]:
        return [flow.decode() for flow in self._client.run("flows.due", limit)]

    def parts(
        self, flow: str, prefix: str, after: str = "", limit: int = 1
    ) -> list[tuple[str, bytes]]:
        where = (f"{self._client.prefix}flow-parts:{flow}", "[" + max(prefix, f"{after}\v"))
        found = self._client.command("ZRANGEBYLEX", *where, f"({prefix}~", "LIMIT", 0, limit)
        return [(key.decode(), value) for key, value in (part.split(b"\n", 1) for part in found)]

    def change(self, changes: Sequence[FlowChange], durable: bool = True) -> list[str]:
        words: list[Argument] = [int(durable)]
        for change in changes:
            jobs = pack_runs(runs_of(change.jobs))
            words += ("" if change.version is None else change.version, int(change.removes))
            words += (len(change.updates), len(jobs))
            for update in change.updates:
                due_in = "" if update.due_in is None else millis(update.due_in)
                words += (update.id, update.state, due_in, *astuple(update.counts))
                words += (len(update.parts), *map(_packed, update.parts.items()))
            words += jobs
        return list(dict.fromkeys(id_.decode() for id_ in self._client.run("flows.change", *words)))


def _packed(part: tuple[str, bytes | None]) -> bytes:
    key, value = part
    return key.encode() if value is None else b"%b\n%b" % (key.encode(), value)
