"""Workers' reports and their sums, on PostgreSQL."""

from collections.abc import Mapping, Sequence

from tickd.stores.postgres.client import Client
from tickd.stores.postgres.values import Json

_REPORT = "INSERT INTO tickd.job_stats VALUES (true, $1, $2) ON CONFLICT DO NOTHING"
_READ = "SELECT * FROM tickd.job_stats WHERE is_report OR key = ANY ($1::text[])"
_MERGE = """
    WITH taken AS (
        SELECT FROM tickd.job_stats WHERE is_report AND key = ANY ($1::text[])
        ORDER BY key FOR UPDATE),
    has_all AS (SELECT count(*) = cardinality($1::text[]) FROM taken),
    deleted AS (
        DELETE FROM tickd.job_stats WHERE is_report AND key = ANY ($1::text[]) AND (TABLE has_all))
    INSERT INTO tickd.job_stats
    SELECT false, key, decode(value, 'base64') FROM json_each_text($2) WHERE (TABLE has_all)
    ON CONFLICT (is_report, key) DO UPDATE SET data = excluded.data"""


class PostgresStatistics:
    def __init__(self, client: Client) -> None:
        self._client = client

    def report(self, report_id: str, data: bytes) -> None:
        self._client.run(_REPORT, report_id, data)

    def read(self, keys: Sequence[str]) -> tuple[dict[str, bytes], dict[str, bytes]]:
        rows = self._client.run(_READ, list(keys))
        reports = {key: data for is_report, key, data in rows if is_report}
        return reports, {key: data for is_report, key, data in rows if not is_report}

    def merge(self, report_ids: Sequence[str], sums: Mapping[str, bytes]) -> None:
        self._client.run(_MERGE, list(report_ids), Json.of(dict(sums)))
