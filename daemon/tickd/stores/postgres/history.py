"""The history of all hosts, on PostgreSQL."""

from collections.abc import Sequence

import msgspec

from tickd.model.history import FORGET_TASK_AFTER, Entry, Retention, counted
from tickd.model.run import Record, Summary
from tickd.stores.contract import OUTPUTS_PER_TASK
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.values import Json

_record = msgspec.json.Decoder(Record).decode


class PostgresHistory:
    def __init__(self, client: Client) -> None:
        self._client = client

    def save(self, entries: Sequence[Entry], keep: Retention) -> None:
        values = (Json.of([_fields_of(*entry) for entry in entries]), keep.runs, OUTPUTS_PER_TASK)
        self._client.run("SELECT FROM tickd.save_history($1, $2, $3)", *values)

    def records(self, task: str = "", limit: int = 0, offset: int = 0) -> list[Record]:
        which = "task = $1 ORDER BY nth DESC" if task else "$1 = '' ORDER BY seq DESC"
        sql = f"SELECT record FROM tickd.runs WHERE {which} LIMIT $2 OFFSET $3"
        rows = self._client.run(sql, task, limit or None, offset, slow=True)
        return [_record(record) for (record,) in rows]

    def find(self, run_id: str) -> Record | None:
        stored = self._client.value("SELECT record FROM tickd.runs WHERE id = $1", run_id)
        return _record(stored) if stored else None

    def output(self, run_id: str) -> bytes:
        return self._client.value("SELECT output FROM tickd.outputs WHERE id = $1", run_id) or b""

    def summaries(self) -> dict[str, Summary]:
        sql = "SELECT task, counts::text, last_run, last_success FROM tickd.summaries"
        return {
            task: Summary(msgspec.json.decode(counts), last_run and _record(last_run), success)
            for task, counts, last_run, success in self._client.run(sql)
        }

    def expire(self, keep: Retention) -> None:
        sql = "SELECT FROM tickd.expire_history($1, $2)"
        self._client.run(sql, keep.seconds, FORGET_TASK_AFTER, slow=True)


def _fields_of(record: Record, output: bytes) -> dict[str, object]:
    return {
        "id": record.id,
        "task": record.task,
        "moment": record.moment,
        "status": record.status,
        "counted": counted(record),
        "success": record.ended_at if record.status == "ok" else None,
        "record": msgspec.json.encode(record),
        "output": output,
    }
