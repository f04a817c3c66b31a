"""The queues and failed jobs, on Redis."""

import math
import time
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from operator import attrgetter

import msgspec

from tickd.model.ids import short_id
from tickd.model.job import Claim, Failure, NewJob, Outcome, QueueStats, Sample
from tickd.stores.contract import PARK_AT_ONCE, Idle
from tickd.stores.redis.client import Argument, Client
from tickd.stores.redis.encoding import (
    millis,
    pack_job,
    pack_outcome,
    paged,
    unpack_claim,
    unpack_failure,
)
from tickd.stores.redis.wakeups import Wakeups

# How long a push is remembered: a client repeats at once, a supervisor for the length of an outage.
_REMEMBER_CLIENT, _REMEMBER_TOKEN = 120, 3600
_GRACE = 2.5
_PRUNE_AT_ONCE = 1000
_alike = attrgetter("queue", "delay", "unique")


class RedisJobs:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._wakeups = Wakeups(client)
        self._leased = ("", 0.0)

    def push(self, jobs: Sequence[NewJob], token: str = "") -> list[str]:
        runs = [(key, list(alike)) for key, alike in groupby(jobs, _alike)]
        words: list[Argument] = []
        for (queue, delay, unique), alike in runs:
            words += (queue, millis(delay), unique, len(alike), *map(pack_job, alike))
        with self._client.lock:
            sender = (
                (token, 1, _REMEMBER_TOKEN)
                if token
                else (*self._client.next_token(), _REMEMBER_CLIENT)
            )
            holders = iter(self._client.run("jobs.push", *sender, *words))
        ids: list[str] = []
        for (_, _, unique), alike in runs:
            ids += [next(holders).decode()] * len(alike) if unique else [job.id for job in alike]
        return ids

    def step(
        self,
        owner: str,
        outcome: Outcome | None,
        queues: Sequence[str],
        lease: float,
        woken: bool = False,
    ) -> Claim | Idle:
        if outcome and (held := self._swap(owner, outcome, queues)):
            return unpack_claim(held)
        asked = time.monotonic()
        answer = self._client.run(
            "claims.step",
            *(owner, millis(lease), int(woken), "\n".join(queues), PARK_AT_ONCE),
            *(pack_outcome(outcome) if outcome else ()),
        )
        if isinstance(answer, bytes):
            # After a wake-up the queue is likely to be empty again, and a swap in vain.
            self._leased = (owner, 0.0 if woken else asked + lease / 10)
            return unpack_claim(answer)
        wait, gave_way = answer
        return Idle(math.inf if wait < 0 else wait / 1000, bool(gave_way))

    def _swap(self, owner: str, outcome: Outcome, queues: Sequence[str]) -> bytes | None:
        """The short way, which sets no lease: so only while the last one is nearly new."""
        claim = outcome.claim
        if outcome.kind != "done" or outcome.keep_result or claim.queue not in queues:
            return None
        if self._leased[0] != owner or time.monotonic() > self._leased[1]:
            return None
        done = f"\n{claim.id}\n{claim.attempt - 1}\n"
        before = queues[: queues.index(claim.queue)]
        held: bytes | None = self._client.run("jobs.swap", owner, claim.queue, done, *before)
        return held

    def wait(self, queues: Sequence[str], timeout: float, interrupt: int) -> None:
        self._wakeups.wait([f"bell:{queue}" for queue in queues], timeout, interrupt)

    def held(self, owner: str) -> Claim | None:
        held = self._client.command("HGET", f"{self._client.prefix}running", owner)
        return unpack_claim(held) if held else None

    def settle(self, owner: str, outcome: Outcome, if_abandoned: bool = False) -> bool:
        return bool(
            self._client.run("claims.settle", owner, int(if_abandoned), *pack_outcome(outcome))
        )

    def renew(self, owners: Sequence[str], lease: float) -> None:
        self._client.run("jobs.renew", millis(lease), *owners)

    def retire(self, owner: str) -> None:
        self._client.run("jobs.retire", owner)

    def abandoned(self) -> list[tuple[str, Claim]] | None:
        if (found := self._client.run("jobs.abandoned", millis(_GRACE))) is None:
            return None
        return [(owner.decode(), unpack_claim(held)) for owner, held in found]

    def result(self, job_id: str) -> bytes | None:
        result: bytes | None = self._client.command("GET", f"{self._client.prefix}result:{job_id}")
        return result

    def stats(self) -> list[QueueStats]:
        return [
            QueueStats(name.decode(), ready, delayed, running, failed, wait / 1000, *totals)
            for name, ready, delayed, running, failed, wait, *totals in sorted(
                self._client.run("jobs.stats")
            )
        ]

    def sample(self) -> None:
        if now := self._client.run("jobs.sample_due"):
            sample = msgspec.json.encode(Sample(now / 1000, self.stats()))
            self._client.command("ZADD", f"{self._client.prefix}samples", now, sample)

    def samples(self, seconds: float) -> list[Sample]:
        found = self._client.run("jobs.samples", millis(seconds))
        return [msgspec.json.decode(sample, type=Sample) for sample in found]


class RedisFailures:
    def __init__(self, client: Client) -> None:
        self._client = client

    def newest(self, queue: str = "", limit: int = 0, offset: int = 0) -> list[Failure]:
        fetch = partial(self._client.run, "failures.newest", queue)
        return [unpack_failure(*found) for found in paged(fetch, limit, offset)]

    def find(self, job_id: str) -> Failure | None:
        found = self._client.run("failures.find", job_id)
        return unpack_failure(*found) if found else None

    def retry(self, job_id: str) -> bool:
        return bool(self._client.run("failures.retry", short_id(), job_id))

    def forget(self, job_id: str) -> bool:
        return bool(self._client.run("failures.forget", short_id(), job_id))

    def prune(self, older_than: float) -> int:
        total, age = 0, millis(older_than)
        while count := self._client.run("failures.prune", short_id(), age, _PRUNE_AT_ONCE):
            total += count
        return total
