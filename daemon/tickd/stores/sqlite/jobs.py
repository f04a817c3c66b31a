"""The queues, on SQLite."""

import time
from collections.abc import Sequence
from sqlite3 import Connection

import msgspec

from tickd.disk.sqlite.database import Database
from tickd.model.job import Claim, NewJob, Outcome, QueueStats, Sample
from tickd.stores.contract import REMEMBER_TOKEN, Step, holds
from tickd.stores.sqlite.claiming import claim_jobs, held_by, swap
from tickd.stores.sqlite.liveness import Liveness
from tickd.stores.sqlite.mutex import take_lock
from tickd.stores.sqlite.schema import LARGE_PAYLOAD
from tickd.stores.sqlite.settling import settle_claims
from tickd.stores.sqlite.wakeups import Wakeups

_ADD_ANY = "INSERT INTO waiting VALUES ('', ?, ?, ?, 0, 0, 0, 0, ?, ?, ?, ?)"
# A small job goes straight to the table behind that view, which spares it the triggers.
_ADD_SMALL = _ADD_ANY.replace("waiting", "queued")
_HAS_JOBS = "SELECT 1 FROM queued WHERE queue = ? AND parked = '' LIMIT 1"


class SqliteJobs:
    def __init__(self, database: Database, wakeups: Wakeups, liveness: Liveness) -> None:
        self._database = database
        self._wakeups = wakeups
        self._liveness = liveness

    def push(self, jobs: Sequence[NewJob], token: str = "") -> list[str]:
        if len(jobs) == 1 and not token and not jobs[0].unique:  # The usual dispatch.
            (job,) = jobs
            self._database.write_one(_add_for(len(job.payload)), _row(job, time.time()))
            self._wakeups.wake((job.queue,))
            return [job.id]
        with self._database.write() as db:
            now = time.time()
            if token and not take_lock(db, f"pushed:{token}", repr(now), REMEMBER_TOKEN):
                return [job.id for job in jobs]
            ids = [take_key(db, job.unique, job.id) if job.unique else job.id for job in jobs]
            fresh = (job for job, holder in zip(jobs, ids, strict=True) if holder == job.id)
            largest = max((len(job.payload) for job in jobs), default=0)
            db.executemany(_add_for(largest), [_row(job, now) for job in fresh])
        self._wakeups.wake({job.queue for job in jobs})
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
        if len(outcomes) < len(places):  # Else it has been here before.
            self._liveness.hold(owner)
        to_wake: list[str] = []
        with self._database.write(durable=False) as db:
            if not woken and (step := swap(db, owner, outcomes, places, queues)):
                return step
            settled = settle_claims(db, owner, outcomes, to_wake)
            step = claim_jobs(db, owner, places, queues, to_wake)
            if woken and len(step.claims) == len(places):
                to_wake += [queue for queue in queues if db.execute(_HAS_JOBS, (queue,)).fetchone()]
        self._wakeups.wake(set(to_wake))
        return step._replace(cancelled=[job_id for job_id in settled if settled[job_id]])

    def confirm(self, owner: str, claim: Claim) -> bool:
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


_STATS = """
    SELECT name,
        (SELECT count(*) FROM queued WHERE queue = name AND parked = '' AND due <= :now)
            + (SELECT count(*) FROM queued WHERE queue = name AND parked > ''),
        (SELECT count(*) FROM queued WHERE queue = name AND parked = '' AND due > :now),
        (SELECT count(*) FROM claims WHERE queue = name),
        (SELECT count(*) FROM failed WHERE queue = name),
        :now - min(:now,
            coalesce((SELECT min(due) FROM queued WHERE queue = name AND parked = ''), :now),
            coalesce((SELECT min(due) FROM queued WHERE queue = name AND parked > ''), :now)),
        processed + (SELECT coalesce(sum(streak), 0) FROM claims WHERE queue = name), failed
    FROM queues ORDER BY name"""


def take_key(db: Connection, key: str, job_id: str) -> str:
    """Give a unique key to the job if it is free, and return the id of the job that has it."""
    if db.execute("INSERT OR IGNORE INTO unique_keys VALUES (?, ?)", (key, job_id)).rowcount:
        return job_id
    return str(db.execute("SELECT id FROM unique_keys WHERE key = ?", (key,)).fetchone()[0])


def _add_for(size: int) -> str:
    return _ADD_ANY if size > LARGE_PAYLOAD else _ADD_SMALL


def _row(job: NewJob, now: float) -> tuple[object, ...]:
    return now + job.delay, job.id, job.queue, job.unique, job.gate, job.width, job.payload
