"""The queues, on Redis."""

import math
import time
from collections.abc import Sequence
from operator import attrgetter

import msgspec

from tickd.model.job import Claim, NewJob, Outcome, QueueStats, Sample
from tickd.stores.contract import (
    DEBOUNCE_MEMORY,
    PARK_AT_ONCE,
    RECLAIM_GRACE,
    REMEMBER_CLIENT,
    REMEMBER_TOKEN,
    Step,
    flows_of,
    holds,
)
from tickd.stores.redis.client import Argument, Client
from tickd.stores.redis.encoding import (
    claim_text,
    millis,
    pack_job,
    pack_outcomes,
    pack_runs,
    place_name,
    runs_of,
    unpack_claim,
    unpack_claims,
    unpack_settled,
)
from tickd.stores.redis.wakeups import Wakeups


class RedisJobs:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._wakeups = Wakeups(client)
        self._leased, self._clock_offset = ("", 0.0), 0.0

    def push(
        self, jobs: Sequence[NewJob], token: str = "", remember: float = REMEMBER_TOKEN
    ) -> list[str]:
        if jobs and jobs[0].debounce:
            return self._debounce(jobs, token, remember)
        runs = runs_of(jobs)
        holders = iter(self._send("jobs.push", pack_runs(runs), token, remember))
        ids: list[str] = []
        for run in runs:
            ids += [next(holders).decode()] * len(run) if run[0].unique else [j.id for j in run]
        return ids

    def expire_tokens(self, tokens: Sequence[str], seconds: float) -> None:
        self._client.run("jobs.expire_tokens", millis(seconds), *tokens)

    def _debounce(self, jobs: Sequence[NewJob], token: str, remember: float) -> list[str]:
        words: list[Argument] = []
        for job in jobs:
            delays = map(millis, (job.delay, job.longest_delay, DEBOUNCE_MEMORY))
            words += (job.debounce, *delays, job.queue, pack_job(job).partition(b"\n")[2], job.id)
        return [job_id.decode() for job_id in self._send("jobs.debounce", words, token, remember)]

    def _send(self, script: str, words: list[Argument], token: str, remember: float) -> list[bytes]:
        with self._client.lock:
            sender = (
                (token, 1, math.ceil(remember))
                if token
                else (*self._client.next_token(), REMEMBER_CLIENT)
            )
            ids: list[bytes] = self._client.run(script, *sender, *words)
        return ids

    def step(
        self,
        owner: str,
        outcomes: Sequence[Outcome],
        places: Sequence[int],
        queues: Sequence[str],
        lease: float,
        woken: bool = False,
    ) -> Step:
        if len(outcomes) == len(places) == 1 and (
            step := self._swap(owner, outcomes[0], places, queues)
        ):
            return step
        plain, others = [], []
        for outcome in outcomes:
            if outcome.is_plainly_done:
                plain.append(outcome.claim)
            else:
                others.append(outcome)
        words: list[Argument] = [owner, millis(lease), int(woken), "\n".join(queues)]
        words += (PARK_AT_ONCE, len(plain), len(places), "\n".join(flows_of(outcomes)))
        words += [place_name(owner, claim.place) for claim in plain]
        words += map(claim_text, plain)
        words += [place_name(owner, place) for place in places]
        if others:
            words += pack_outcomes(owner, others)
        now, wait, held_back, settled, held, flows = self._client.run("claims.step", *words)
        # After a wake-up the queue is likely to be empty again, and a swap in vain.
        answered = time.monotonic()
        self._leased = (owner, answered + lease / 10 if held and not woken else 0.0)
        self._clock_offset = now / 1000 - answered
        cancelled = [id_ for id_, flag in unpack_settled(settled).items() if flag] if others else []
        wait = math.inf if wait < 0 else wait / 1000
        due_flows = [flow.decode() for flow in flows]
        return Step(unpack_claims(held), now / 1000, wait, bool(held_back), cancelled, due_flows)

    def startable(self, queues: Sequence[str], most: int) -> int | None:
        count: int | None = self._client.run("claims.startable", most, PARK_AT_ONCE, *queues)
        return count

    def _swap(
        self, owner: str, outcome: Outcome, places: Sequence[int], queues: Sequence[str]
    ) -> Step | None:
        """The short way, which sets no lease and reads no clock: so only soon after a long one."""
        claim, now = outcome.claim, time.monotonic()
        if not outcome.is_plainly_done or claim.place or places[0] or claim.queue not in queues:
            return None
        if self._leased[0] != owner or now > self._leased[1]:
            return None
        now += self._clock_offset
        job = (claim.queue, claim.id, claim_text(claim), int(now * 1000), claim.flow)
        held = self._client.run("jobs.swap", owner, *job, *queues[: queues.index(claim.queue)])
        return Step([unpack_claim(held)], now) if held else None

    def confirm(self, owner: str, claim: Claim) -> bool:
        return holds(self, owner, claim)

    def wait(self, queues: Sequence[str], timeout: float, interrupt: int) -> None:
        self._wakeups.wait([f"bell:{queue}" for queue in queues], timeout, interrupt)

    def stop_waiting(self) -> None:
        """Nothing outlasts a wait."""

    def held(self, owner: str) -> list[Claim]:
        return _each_once(self._client.run("claims.held", owner))

    def settle(
        self, owner: str, outcomes: Sequence[Outcome], if_abandoned: bool = False
    ) -> dict[str, bool]:
        words = pack_outcomes(owner, outcomes)
        return unpack_settled(self._client.run("claims.settle", owner, int(if_abandoned), *words))

    def renew(self, owners: Sequence[str], lease: float) -> None:
        self._client.run("claims.renew", millis(lease), *owners)

    def retire(self, owner: str) -> None:
        self._client.run("claims.retire", owner)

    def abandoned(self) -> dict[str, list[Claim]] | None:
        if (found := self._client.run("claims.abandoned", millis(RECLAIM_GRACE))) is None:
            return None
        return {owner.decode(): _each_once(held) for owner, held in found}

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


def _each_once(held: list[bytes]) -> list[Claim]:
    """A scan may give a field twice."""
    return sorted(set(unpack_claims(held)), key=attrgetter("place"))
