"""The queues, on SQLite."""

import time
from collections.abc import Sequence

import msgspec

from tickd.disk.sqlite.database import Database
from tickd.model.job import Claim, NewJob, Outcome, QueueStats, Sample
from tickd.stores.contract import REMEMBER_TOKEN, Step, flows_of, holds
from tickd.stores.sqlite.claiming import claim_jobs, count_startable, held_by
from tickd.stores.sqlite.flows import due_among
from tickd.stores.sqlite.liveness import Liveness
from tickd.stores.sqlite.mutex import take_lock
from tickd.stores.sqlite.pushing import add_jobs, debounce, row_of, statement_for, take_key
from tickd.stores.sqlite.schema import HIDDEN
from tickd.stores.sqlite.settling import settle_claims
from tickd.stores.sqlite.swapping import Swapper
from tickd.stores.sqlite.wakeups import Wakeups

_IN_LINE = f"queued WHERE queue = name AND parked IN ('', {HIDDEN})"
_PARKED = f"queued WHERE queue = name AND parked > {HIDDEN}"
_HAS_JOBS = f"SELECT 1 FROM queued WHERE queue = ? AND parked IN ('', {HIDDEN}) LIMIT 1"


class SqliteJobs:
    def __init__(self, database: Database, wakeups: Wakeups, liveness: Liveness) -> None:
        self._database = database
        self._wakeups = wakeups
        self._liveness = liveness
        self._swapper = Swapper()

    def push(
        self, jobs: Sequence[NewJob], token: str = "", remember: float = REMEMBER_TOKEN
    ) -> list[str]:
        if len(jobs) == 1 and not (token or jobs[0].unique or jobs[0].debounce):  # The usual one.
            (job,) = jobs
            self._database.write_one(statement_for(len(job.payload)), row_of(job, time.time()))
            self._wakeups.wake((job.queue,))
            return [job.id]
        with self._database.write() as db:
            now = time.time()
            if token and not take_lock(db, f"pushed:{token}", repr(now), remember):
                return [job.id for job in jobs]
            if jobs and jobs[0].debounce:
                ids = [debounce(db, job, now) for job in jobs]
            else:
                ids = [take_key(db, job.unique, job.id) if job.unique else job.id for job in jobs]
                add_jobs(db, [j for j, id_ in zip(jobs, ids, strict=True) if id_ == j.id], now)
        self._wakeups.wake({job.queue for job in jobs})
        return ids

    def expire_tokens(self, tokens: Sequence[str], seconds: float) -> None:
        rows = [(time.time() + seconds, f"pushed:{token}") for token in tokens]
        with self._database.write(durable=False) as db:
            db.executemany("UPDATE locks SET expires = ? WHERE name = ?", rows)

    def step(
        self,
        owner: str,
        outcomes: Sequence[Outcome],
        places: Sequence[int],
        queues: Sequence[str],
        lease: float,
        woken: bool = False,
    ) -> Step:
        if len(outcomes) < len(places):  # Else it has been here before.
            self._liveness.hold(owner)
        to_wake: list[str] = []
        with self._database.write(durable=False) as db:
            if not woken and (step := self._swapper.swap(db, owner, outcomes, places, queues)):
                return step
            self._swapper.forget()
            settled = settle_claims(db, owner, outcomes, to_wake)
            step = claim_jobs(db, owner, places, queues, to_wake)
            if woken and len(step.claims) == len(places):
                to_wake += [queue for queue in queues if db.execute(_HAS_JOBS, (queue,)).fetchone()]
            due_flows = due_among(db, flows_of(outcomes))
        self._wakeups.wake(set(to_wake))
        cancelled = [job_id for job_id in settled if settled[job_id]]
        return step._replace(cancelled=cancelled, due_flows=due_flows)

    def startable(self, queues: Sequence[str], most: int) -> int | None:
        to_wake: list[str] = []
        with self._database.write(durable=False) as db:
            count = count_startable(db, queues, most, to_wake)
        self._wakeups.wake(set(to_wake))
        return count

    def confirm(self, owner: str, claim: Claim) -> bool:
        with self._database.write() as db:
            take_lock(db, "confirmed", "", 0)  # Any durable write syncs the claim before it too.
            return holds(self, owner, claim)

    def wait(self, queues: Sequence[str], timeout: float, interrupt: int) -> None:
        self._wakeups.wait(queues, timeout, interrupt)

    def stop_waiting(self) -> None:
        """A wake-up that nobody reads costs nothing."""

    def held(self, owner: str) -> list[Claim]:
        with self._database.read() as db:
            return held_by(db, owner)

    def settle(
        self, owner: str, outcomes: Sequence[Outcome], if_abandoned: bool = False
    ) -> dict[str, bool]:
        if if_abandoned and not self._liveness.is_gone(owner):
            return {}
        to_wake: list[str] = []
        with self._database.write(durable=False) as db:
            settled = settle_claims(db, owner, outcomes, to_wake)
        self._wakeups.wake(set(to_wake))
        return settled

    def renew(self, owners: Sequence[str], lease: float) -> None:
        for owner in owners:
            self._liveness.hold(owner)

    def retire(self, owner: str) -> None:
        self._liveness.release(owner)

    def abandoned(self) -> dict[str, list[Claim]]:
        with self._database.read() as db:
            owners = [owner for (owner,) in db.execute("SELECT DISTINCT owner FROM claims")]
            gone = {owner: held_by(db, owner) for owner in owners if self._liveness.is_gone(owner)}
        return {owner: claims for owner, claims in gone.items() if claims}

    def stats(self) -> list[QueueStats]:
        with self._database.read() as db:
            rows = db.execute(_STATS, {"now": time.time()}).fetchall()
        return [QueueStats(*row) for row in rows]

    def sample(self) -> None:
        now = time.time()
        minute = int(now // 60)
        with self._database.read() as db:
            if db.execute("SELECT 1 FROM samples WHERE minute = ?", (minute,)).fetchone():
                return
        sample = msgspec.json.encode(Sample(now, self.stats()))
        with self._database.write(durable=False) as db:
            db.execute("INSERT OR IGNORE INTO samples VALUES (?, ?)", (minute, sample))

    def samples(self, seconds: float) -> list[Sample]:
        first = (time.time() - seconds) // 60
        with self._database.read() as db:
            rows = db.execute("SELECT sample FROM samples WHERE minute >= ?", (first,)).fetchall()
        return [msgspec.json.decode(sample, type=Sample) for (sample,) in rows]


_STATS = f"""
    SELECT name,
        (SELECT count(*) FROM {_IN_LINE} AND due <= :now) + (SELECT count(*) FROM {_PARKED}),
        (SELECT count(*) FROM {_IN_LINE} AND due > :now),
        (SELECT count(*) FROM claims WHERE queue = name),
        (SELECT count(*) FROM failed WHERE queue = name),
        :now - min(:now,
            coalesce((SELECT min(due) FROM {_IN_LINE}), :now),
            coalesce((SELECT min(due) FROM {_PARKED}), :now)),
        processed + (SELECT coalesce(sum(streak), 0) FROM claims WHERE queue = name), failed
    FROM queues ORDER BY name"""
