"""Failed jobs, on Redis."""

from collections.abc import Iterator, Sequence

import msgspec

from tickd.model.ids import short_id
from tickd.model.job import Failure
from tickd.stores.contract import BULK
from tickd.stores.redis.client import Client
from tickd.stores.redis.encoding import millis, unpack_claim

_IDS_AT_ONCE = 10_000


class RedisFailures:
    def __init__(self, client: Client) -> None:
        self._client = client

    def newest(self, queue: str = "", words: Sequence[str] = ()) -> Iterator[Failure]:
        last = [b"", b""]
        while last:
            last, found = self._client.run("failures.newest", queue, *last, *words)
            for held, error in zip(found[::2], found[1::2], strict=True):
                yield _failure(held, error.decode(), "")

    def ids(self, queue: str = "") -> list[str]:
        times, cursor = dict[bytes, bytes](), b""
        while cursor != b"0":  # A scan misses no job, however many others go meanwhile.
            where = (self._key(queue), cursor or b"0")
            cursor, words = self._client.command("ZSCAN", *where, "COUNT", _IDS_AT_ONCE)
            times.update(zip(words[::2], words[1::2], strict=True))
        return [job_id.decode() for job_id in sorted(times, key=lambda id_: times[id_] + id_)]

    def count(self, queue: str = "") -> int:
        return int(self._client.command("ZCARD", self._key(queue)))

    def find(self, job_id: str) -> Failure | None:
        found = self._client.run("failures.find", job_id)
        return _failure(found[0], *msgspec.json.decode(found[1])) if found else None

    def retry(self, ids: Sequence[str]) -> int:
        return int(self._client.run("failures.retry", short_id(), *ids))

    def forget(self, ids: Sequence[str]) -> int:
        return int(self._client.run("failures.forget", short_id(), *ids))

    def prune(self, older_than: float) -> int:
        return int(self._client.run("failures.prune", short_id(), millis(older_than), BULK))

    def _key(self, queue: str) -> str:
        return f"{self._client.prefix}failed-at:{queue}"


def _failure(held: bytes, error: str, traceback: str) -> Failure:
    job = unpack_claim(held)
    return Failure(job.id, job.queue, job.payload, error, traceback, job.attempt - 1, job.due)
