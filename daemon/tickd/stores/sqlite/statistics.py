"""Workers' reports and their sums, on SQLite."""

from collections.abc import Mapping, Sequence

from tickd.disk.sqlite.database import Database
from tickd.stores.sqlite.batches import EACH, as_json

_READ = f"""
    SELECT * FROM job_stats WHERE is_report = 1
    UNION ALL SELECT * FROM job_stats WHERE is_report = 0 AND key IN {EACH}"""
_REPORTS = f"job_stats WHERE is_report = 1 AND key IN {EACH}"


class SqliteStatistics:
    def __init__(self, database: Database) -> None:
        self._database = database

    def report(self, report_id: str, data: bytes) -> None:
        with self._database.write(durable=False) as db:
            db.execute("INSERT OR IGNORE INTO job_stats VALUES (1, ?, ?)", (report_id, data))

    def read(self, keys: Sequence[str]) -> tuple[dict[str, bytes], dict[str, bytes]]:
        with self._database.read() as db:
            rows = db.execute(_READ, (as_json(keys),)).fetchall()
        reports = {key: data for is_report, key, data in rows if is_report}
        return reports, {key: data for is_report, key, data in rows if not is_report}

    def merge(self, report_ids: Sequence[str], sums: Mapping[str, bytes]) -> None:
        ids = (as_json(report_ids),)
        with self._database.write(durable=False) as db:
            if db.execute(f"SELECT count(*) FROM {_REPORTS}", ids).fetchone()[0] == len(report_ids):
                db.execute(f"DELETE FROM {_REPORTS}", ids)
                db.executemany("REPLACE INTO job_stats VALUES (0, ?, ?)", sums.items())
