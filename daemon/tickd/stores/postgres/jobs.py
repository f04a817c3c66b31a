"""The queues, on PostgreSQL."""

from collections.abc import Sequence

import msgspec

from tickd.model.job import Claim, NewJob, Outcome, QueueStats, Sample
from tickd.stores.contract import RECLAIM_GRACE, REMEMBER_TOKEN, Step
from tickd.stores.postgres.arrivals import place_arrivals
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.pushing import push
from tickd.stores.postgres.stepping import Stepper, as_json
from tickd.stores.postgres.wakeups import QueueWakeups

_CONFIRM = """
    UPDATE tickd.jobs SET is_confirmed = true WHERE id = $1 AND owner = $2 AND attempt = $3
    RETURNING 1"""
# Two callers may name the same tokens in different orders.
_EXPIRE_TOKENS = """
    UPDATE tickd.receipts SET expires = tickd.clock() + $2 WHERE token = ANY (ARRAY(
        SELECT token FROM tickd.receipts WHERE token = ANY ($1::text[]) FOR UPDATE SKIP LOCKED))"""
_RENEW = """
    INSERT INTO tickd.leases SELECT tickd.clock() + $2, owner FROM unnest($1::text[]) AS owner
    ON CONFLICT (owner) DO UPDATE SET expires = excluded.expires"""
_STATS = """
    WITH asked AS (SELECT tickd.clock() AS now)
    SELECT queue, sum(ready)::bigint, sum(delayed)::bigint, sum(running)::bigint,
        sum(failed)::bigint, max(waited), sum(processed)::bigint, sum(failures)::bigint
    FROM (
        SELECT queue, count(line) FILTER (WHERE due <= (SELECT now FROM asked)),
            count(line) FILTER (WHERE due > (SELECT now FROM asked)), count(owner), 0,
            greatest((SELECT now FROM asked) - min(due) FILTER (WHERE line IS NOT NULL), 0), 0, 0
        FROM tickd.jobs GROUP BY queue
        UNION ALL SELECT queue, 0, 0, 0, count(*), 0, 0, 0 FROM tickd.failed GROUP BY queue
        UNION ALL SELECT queue, 0, 0, 0, 0, 0, sum(processed), sum(failed)
        FROM tickd.totals GROUP BY queue
    ) AS parts (queue, ready, delayed, running, failed, waited, processed, failures)
    GROUP BY queue ORDER BY queue"""


class PostgresJobs:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._wakeups = QueueWakeups(client)
        self._stepper = Stepper(client, self._wakeups)

    def push(
        self, jobs: Sequence[NewJob], token: str = "", remember: float = REMEMBER_TOKEN
    ) -> list[str]:
        return push(self._client, jobs, token, remember)

    def expire_tokens(self, tokens: Sequence[str], seconds: float) -> None:
        self._client.run(_EXPIRE_TOKENS, list(tokens), seconds)

    def step(
        self,
        owner: str,
        outcomes: Sequence[Outcome],
        places: Sequence[int],
        queues: Sequence[str],
        lease: float,
        woken: bool = False,
    ) -> Step:
        """A wake-up reaches every watcher, so none has to be passed on."""
        return self._stepper.step(owner, outcomes, places, queues, lease)

    def startable(self, queues: Sequence[str], most: int) -> int | None:
        sql = "SELECT tickd.startable($1, $2)"
        count: int | None = self._client.value(sql, list(queues), most, often=True)
        return count

    def confirm(self, owner: str, claim: Claim) -> bool:
        return bool(self._client.run(_CONFIRM, claim.id, owner, claim.attempt))

    def wait(self, queues: Sequence[str], timeout: float, interrupt: int) -> None:
        self._wakeups.wait(queues, timeout, interrupt)

    def stop_waiting(self) -> None:
        self._wakeups.unwatch()

    def held(self, owner: str) -> list[Claim]:
        return [Claim(*row) for row in self._client.run("SELECT * FROM tickd.held($1)", owner)]

    def settle(
        self, owner: str, outcomes: Sequence[Outcome], if_abandoned: bool = False
    ) -> dict[str, bool]:
        sql = "SELECT * FROM tickd.settle($1, $2, $3)"
        return dict(self._client.run(sql, owner, as_json(outcomes), if_abandoned))

    def renew(self, owners: Sequence[str], lease: float) -> None:
        self._client.run(_RENEW, sorted(set(owners)), lease)

    def retire(self, owner: str) -> None:
        self._client.run("UPDATE tickd.leases SET expires = tickd.clock() WHERE owner = $1", owner)

    def abandoned(self) -> dict[str, list[Claim]] | None:
        if (owners := self._client.value("SELECT tickd.abandoned($1)", RECLAIM_GRACE)) is None:
            return None
        return {owner: claims for owner in owners if (claims := self.held(owner))}

    def stats(self) -> list[QueueStats]:
        place_arrivals(self._client)
        return [QueueStats(*row) for row in self._client.run(_STATS, slow=True)]

    def sample(self) -> None:
        now = self._client.value(
            """SELECT now FROM tickd.clock() AS now
            WHERE NOT EXISTS (SELECT FROM tickd.samples WHERE minute = floor(now / 60)::bigint)"""
        )
        if now:
            sample = msgspec.json.encode(Sample(now, self.stats()))
            sql = "INSERT INTO tickd.samples VALUES ($1, $2) ON CONFLICT DO NOTHING"
            self._client.run(sql, int(now // 60), sample)

    def samples(self, seconds: float) -> list[Sample]:
        rows = self._client.run(
            """SELECT sample FROM tickd.samples
            WHERE minute >= (SELECT floor((tickd.clock() - $1) / 60)::bigint) ORDER BY minute""",
            seconds,
        )
        return [msgspec.json.decode(sample, type=Sample) for (sample,) in rows]
