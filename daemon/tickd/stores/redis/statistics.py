"""Workers' reports and their sums, on Redis."""

from collections.abc import Mapping, Sequence

from tickd.stores.redis.client import Client
from tickd.stores.redis.encoding import pack_pairs


class RedisStatistics:
    def __init__(self, client: Client) -> None:
        self._client = client

    def report(self, report_id: str, data: bytes) -> None:
        self._client.run("statistics.report", report_id, data)

    def read(self, keys: Sequence[str]) -> tuple[dict[str, bytes], dict[str, bytes]]:
        words, sums = self._client.run("statistics.read", *keys)
        reports = {id_.decode(): data for id_, data in zip(words[::2], words[1::2], strict=True)}
        return reports, {key: data for key, data in zip(keys, sums, strict=True) if data}

    def merge(self, report_ids: Sequence[str], sums: Mapping[str, bytes]) -> None:
        self._client.run("statistics.merge", len(report_ids), *report_ids, *pack_pairs(sums))
