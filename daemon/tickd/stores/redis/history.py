"""The history of all hosts, on Redis."""

from collections.abc import Sequence
from functools import partial

import msgspec

from tickd.model.history import FORGET_TASK_AFTER, Entry, Retention, counted
from tickd.model.run import Record, Summary
from tickd.stores.contract import OUTPUTS_PER_TASK
from tickd.stores.redis.client import Argument, Client
from tickd.stores.redis.encoding import millis, paged

_record = msgspec.json.Decoder(Record).decode


class RedisHistory:
    def __init__(self, client: Client) -> None:
        self._client = client

    def save(self, entries: Sequence[Entry], keep: Retention) -> None:
        words: list[Argument] = []
        for record, output in entries:
            micros = round(record.moment * 1e6)
            success = record.ended_at if record.status == "ok" else ""
            words += (record.id, record.task, micros, record.status, counted(record), success)
            words += (msgspec.json.encode(record), output)
        self._client.run("history.save", keep.runs, OUTPUTS_PER_TASK, *words)

    def records(self, task: str = "", limit: int = 0, offset: int = 0) -> list[Record]:
        fetch = partial(self._client.run, "history.records", task)
        return [_unpack(stored) for stored in paged(fetch, limit, offset)]

    def find(self, run_id: str) -> Record | None:
        stored = self._client.command("HGET", f"{self._client.prefix}records", run_id)
        return _unpack(stored) if stored else None

    def output(self, run_id: str) -> bytes:
        return self._client.command("HGET", f"{self._client.prefix}outputs", run_id) or b""

    def summaries(self) -> dict[str, Summary]:
        return {
            task.decode(): Summary(
                {
                    status.decode(): int(n)
                    for status, n in zip(counts[::2], counts[1::2], strict=True)
                },
                _record(last_run) if last_run else None,
                float(success) if success else None,
            )
            for task, counts, last_run, success in paged(
                partial(self._client.run, "history.summaries"), 0, 0
            )
        }

    def expire(self, keep: Retention) -> None:
        self._client.run("history.expire", millis(keep.seconds), millis(FORGET_TASK_AFTER))


def _unpack(stored: bytes) -> Record:
    return _record(stored.split(b"\n", 2)[2])
