"""Jobs by id, on Redis."""

import heapq
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from operator import attrgetter

from tickd.model.job import Claim, StoredJob, StoredState
from tickd.stores.redis.client import Client
from tickd.stores.redis.encoding import (
    claim_text,
    millis,
    pack_pairs,
    paged,
    place_name,
    unpack_stored,
)
from tickd.stores.redis.index_repair import IndexRepair

_PARKINGS_AT_ONCE = 500
_TIDY_FOR = 0.5


class RedisLookup:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._repair = IndexRepair(client)

    def find(self, job_id: str) -> StoredJob | None:
        if job := self._find(job_id):
            return job
        other = self._client.command("GET", f"{self._client.prefix}alias:{job_id}")
        return self.find(other.decode()) if other else None

    def alias(self, ids: Mapping[str, str], seconds: float) -> None:
        for job_id, other in ids.items():
            key = f"{self._client.prefix}alias:{job_id}"
            self._client.command("SET", key, other, "PX", millis(seconds))

    def _find(self, job_id: str) -> StoredJob | None:
        now, found = self._client.run("lookup.find", job_id)
        for _ in range(2):  # A worker of 0.1.0 may move it while it is looked for.
            if found == 1:
                self._repair.look_for(job_id)
                now, found = self._client.run("lookup.find", job_id)
        return unpack_stored(found, now) if isinstance(found, list) else None

    def result(self, job_id: str) -> bytes | None:
        result: bytes | None = self._client.command("GET", f"{self._client.prefix}result:{job_id}")
        return result

    def listed(
        self, state: StoredState, queue: str = "", words: Sequence[str] = ()
    ) -> Iterator[StoredJob]:
        if state == "running":
            now, rows = self._client.run("lookup.running", queue)
            yield from (unpack_stored(row, now) for row in rows)
        elif state in ("failed", "ended"):
            ids = f"failed-at:{queue}" if state == "failed" else "results"
            rows = paged(partial(self._client.run, "lookup.ended", ids), 0, 0)
            yield from map(unpack_stored, filter(None, rows))
        else:
            self._repair.finish()
            for name, *parked, line in sorted(self._client.run("lookup.sets")):
                if queue in ("", name.decode()):
                    yield from self._of_queue(name, parked, line, state, words)

    def ids_starting(self, prefix: str, limit: int) -> list[str]:
        self._repair.finish()
        found: set[str] = set()
        by_time = [("ZSCAN", key) for key in ("failed-at:", "results", "flows")]
        for command, key in [("HSCAN", "index"), *by_time]:
            cursor = b""
            while cursor != b"0" and len(found) < limit:
                where = (self._client.prefix + key, cursor or b"0", "MATCH", f"{prefix}*")
                cursor, words = self._client.command(command, *where, "COUNT", 5000)
                found.update(job_id.decode() for job_id in words[::2])
        return list(islice(sorted(found), limit))

    def flow_ids(self, before: str, limit: int) -> list[str]:
        where = (f"{self._client.prefix}flows", f"({before}", "-", "LIMIT", 0, limit)
        return [flow.decode() for flow in self._client.command("ZREVRANGEBYLEX", *where)]

    def cancel(
        self, results: Mapping[str, bytes], keep: float, only_unstarted: bool = False
    ) -> list[str]:
        def cancel(results: Mapping[str, bytes]) -> list[str]:
            how = (millis(keep), int(only_unstarted))
            ids = self._client.run("lookup.cancel", *how, *pack_pairs(results))
            return [job_id.decode() for job_id in ids]

        cancelled = cancel(results)
        if not (results.keys() - cancelled) or self._client.run("lookup.is_whole"):
            return cancelled
        rest = ((job_id, self.find(job_id)) for job_id in results.keys() - cancelled)
        moved = {id_: results[id_] for id_, job in rest if job and job.state != "ended"}
        return cancelled + cancel(moved) if moved else cancelled  # By 0.1.0, and found again.

    def cancel_requests(self) -> set[str]:
        ids = self._client.command("HKEYS", f"{self._client.prefix}cancels")
        return {job_id.decode() for job_id in ids}

    def write_record(
        self, owner: str, claim: Claim, fields: Mapping[str, bytes], durable: bool = False
    ) -> bool:
        held = (place_name(owner, claim.place), claim_text(claim), claim.id)
        return bool(self._client.run("lookup.write_record", *held, *pack_pairs(fields)))

    def tidy(self) -> None:
        """It takes a bounded time, since the supervisor's leases wait behind it."""
        until = time.monotonic() + _TIDY_FOR
        self._repair.go_on(until)
        while self._client.run("lookup.tidy") and time.monotonic() < until + _TIDY_FOR:
            pass

    def _of_queue(
        self,
        queue: bytes,
        parked: list[bytes],
        line: bytes,
        state: StoredState,
        words: Sequence[str],
    ) -> Iterator[StoredJob]:
        def waiting(key: bytes) -> Iterator[StoredJob]:
            last = [b"", b""]
            while last:
                now, last, rows = self._client.run(
                    "lookup.waiting", key, queue, state, *last, *words
                )
                yield from (unpack_stored(row, now) for row in rows)

        if state == "ready":
            for key in chain(parked, self._hidden_parked(queue, words)):
                yield from waiting(key)
        lines = map(waiting, (line, self._client.prefix.encode() + b"hidden:" + queue))
        yield from heapq.merge(*lines, key=attrgetter("due", "id"))

    def _hidden_parked(self, queue: bytes, words: Sequence[str]) -> Iterator[bytes]:
        """There may be a set for each of a million keys, so a search passes over many at once."""
        key = b"%bparked-gates:%b" % (self._client.prefix.encode(), queue)
        parkings = iter(self._client.command("ZRANGE", key, 0, -1))
        while some := list(islice(parkings, _PARKINGS_AT_ONCE)):
            yield from self._client.run("lookup.parked_with", queue, len(some), *some, *words)
