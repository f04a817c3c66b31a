"""The queues, on SQLite."""

import math
import time
from collections.abc import Sequence
from sqlite3 import Connection
from typing import Any

import msgspec

from tickd.disk.sqlite.database import Database
from tickd.model.job import Claim, NewJob, Outcome, QueueStats, Sample
from tickd.stores.contract import PARK_AT_ONCE, Idle
from tickd.stores.sqlite.concurrency import GateCheck, GatedJob, open_gate
from tickd.stores.sqlite.liveness import Liveness
from tickd.stores.sqlite.mutex import take_lock
from tickd.stores.sqlite.schema import LARGE_PAYLOAD
from tickd.stores.sqlite.wakeups import Wakeups

_CLAIM = "id, queue, CAST(payload AS BLOB), attempt, spent, crashes, bounces"
_HEAD = f"""
    SELECT {_CLAIM}, unique_key, gate, width, due FROM waiting
    WHERE queue = ? AND parked = '' ORDER BY due, id LIMIT 1"""
_NEXT = _HEAD.replace("ORDER BY", "AND (due, id) > (?, ?) ORDER BY")
_ADD_ANY = "INSERT INTO waiting VALUES ('', ?, ?, ?, 0, 0, 0, 0, ?, ?, ?, ?)"
_TAKE_ANY = "DELETE FROM waiting WHERE queue = ? AND parked = '' AND due = ? AND id = ?"
# A small job goes straight to the table behind that view, which spares it the triggers.
_ADD_SMALL, _TAKE_SMALL = (sql.replace("waiting", "queued") for sql in (_ADD_ANY, _TAKE_ANY))
_SWAP = """
    UPDATE running SET streak = streak + 1,
        id = ?, attempt = ?, spent = ?, crashes = ?, bounces = ?, unique_key = ?, payload = ?
    WHERE owner = ? AND id = ? AND attempt = ? AND queue = ? AND unique_key = '' AND gate = '' """
_TOKEN_LIFE = 3600.0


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
            if token and not take_lock(db, f"pushed:{token}", repr(now), _TOKEN_LIFE):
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
        outcome: Outcome | None,
        queues: Sequence[str],
        lease: float,
        woken: bool = False,
    ) -> Claim | Idle:
        if outcome is None:  # Else it has been here before.
            self._liveness.hold(owner)
        to_wake: list[str] = []
        with self._database.write(durable=False) as db:
            if outcome and (claim := _swap(db, owner, outcome, queues)):
                return claim
            settled = outcome is not None and _settle(db, owner, outcome, to_wake)
            answer = (None if settled else _held(db, owner)) or _claim(db, owner, queues, to_wake)
            if woken and isinstance(answer, Claim):
                to_wake += [queue for queue in queues if db.execute(_HEAD, (queue,)).fetchone()]
        if to_wake:
            self._wakeups.wake(to_wake)
        return answer

    def wait(self, queues: Sequence[str], timeout: float, interrupt: int) -> None:
        self._wakeups.wait(queues, timeout, interrupt)

    def held(self, owner: str) -> Claim | None:
        with self._database.read() as db:
            return _held(db, owner)

    def settle(self, owner: str, outcome: Outcome, if_abandoned: bool = False) -> bool:
        if if_abandoned and not self._liveness.is_gone(owner):
            return False
        to_wake: list[str] = []
        with self._database.write(durable=False) as db:
            settled = _settle(db, owner, outcome, to_wake)
        self._wakeups.wake(to_wake)
        return settled

    def renew(self, owners: Sequence[str], lease: float) -> None:
        for owner in owners:
            self._liveness.hold(owner)

    def retire(self, owner: str) -> None:
        self._liveness.release(owner)

    def abandoned(self) -> list[tuple[str, Claim]]:
        with self._database.read() as db:
            owners = [owner for (owner,) in db.execute("SELECT owner FROM running")]
            gone = [(owner, _held(db, owner)) for owner in owners if self._liveness.is_gone(owner)]
        return [(owner, claim) for owner, claim in gone if claim]

    def result(self, job_id: str) -> bytes | None:
        with self._database.read() as db:
            row = db.execute(
                "SELECT result FROM results WHERE id = ? AND expires > ?", (job_id, time.time())
            ).fetchone()
        return row[0] if row else None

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
        (SELECT count(*) FROM running WHERE queue = name),
        (SELECT count(*) FROM failed WHERE queue = name),
        :now - min(:now,
            coalesce((SELECT min(due) FROM queued WHERE queue = name AND parked = ''), :now),
            coalesce((SELECT min(due) FROM queued WHERE queue = name AND parked > ''), :now)),
        processed + (SELECT coalesce(sum(streak), 0) FROM running WHERE queue = name), failed
    FROM queues ORDER BY name"""


def take_key(db: Connection, key: str, job_id: str) -> str:
    """Give a unique key to the job if it is free, and return the id of the job that has it."""
    if db.execute("INSERT OR IGNORE INTO unique_keys VALUES (?, ?)", (key, job_id)).rowcount:
        return job_id
    return str(db.execute("SELECT id FROM unique_keys WHERE key = ?", (key,)).fetchone()[0])


def _add_for(size: int) -> str:
    return _ADD_ANY if size > LARGE_PAYLOAD else _ADD_SMALL


def _take_for(size: int) -> str:
    return _TAKE_ANY if size > LARGE_PAYLOAD else _TAKE_SMALL


def _row(job: NewJob, now: float) -> tuple[object, ...]:
    return now + job.delay, job.id, job.queue, job.unique, job.gate, job.width, job.payload


def _held(db: Connection, owner: str) -> Claim | None:
    row = db.execute(f"SELECT {_CLAIM} FROM running WHERE owner = ?", (owner,)).fetchone()
    return Claim(*row) if row else None


def _swap(db: Connection, owner: str, outcome: Outcome, queues: Sequence[str]) -> Claim | None:
    """A busy worker's usual step, in fewer statements: one plain job done, the next taken.

    None means that it is not that simple, and nothing was changed.
    """
    if outcome.kind != "done" or outcome.keep_result:
        return None
    now, last = time.time(), outcome.claim
    for queue in queues:
        if (row := db.execute(_HEAD, (queue,)).fetchone()) and row[-1] <= now:
            break
    else:
        return None
    job_id, _, payload, attempt, spent, crashes, bounces, key, gate, _, due = row
    counts = (attempt + 1, spent, crashes, bounces)
    values = (job_id, *counts, key, payload, owner, last.id, last.attempt, queue)
    if gate or not db.execute(_SWAP, values).rowcount:
        return None
    db.execute(_take_for(len(payload)), (queue, due, job_id))
    return Claim(job_id, queue, payload, *counts)


def _claim(db: Connection, owner: str, queues: Sequence[str], to_wake: list[str]) -> Claim | Idle:
    now, soonest, gate_check = time.time(), math.inf, None
    for queue in queues:
        passed: tuple[object, ...] = ()
        while row := db.execute(_NEXT if passed else _HEAD, (queue, *passed)).fetchone():
            job_id, _, payload, attempt, spent, crashes, bounces, key, gate, width, due = row
            if due > now:
                soonest = min(soonest, due)
                break
            if gate:
                gate_check = gate_check or GateCheck(db, queues, to_wake)
                if not gate_check.admits(GatedJob(queue, job_id, due, gate, width), now):
                    if gate_check.parked == PARK_AT_ONCE:
                        return Idle(0)
                    passed = (due, job_id)
                    continue
            db.execute(_take_for(len(payload)), (queue, due, job_id))
            counts = (attempt + 1, spent, crashes, bounces)
            db.execute(
                "INSERT INTO running VALUES (?, 0, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (owner, job_id, queue, *counts, key, gate, width, payload),
            )
            return Claim(job_id, queue, payload, *counts)
    if gate_check and gate_check.kept:
        return Idle(min(soonest, *gate_check.kept.values()) - now, gave_way=True)
    return Idle(soonest - now)


def _settle(db: Connection, owner: str, outcome: Outcome, to_wake: list[str]) -> bool:
    """Apply an outcome, and add to `to_wake` the queues that have gained a job."""
    claim = outcome.claim
    row = db.execute(
        """SELECT streak, unique_key, gate, width FROM running
        WHERE owner = ? AND id = ? AND attempt = ?""",
        (owner, claim.id, claim.attempt),
    ).fetchone()
    if row is None:
        return False
    db.execute("DELETE FROM running WHERE owner = ?", (owner,))
    streak, key, gate, width = row
    db.execute(
        "UPDATE queues SET processed = processed + ?, failed = failed + ? WHERE name = ?",
        (streak + (outcome.kind == "done"), outcome.kind == "failed", claim.queue),
    )
    if gate:
        to_wake += open_gate(db, gate, width)
    if outcome.kind == "again":
        _insert(db, "waiting", ("", time.time() + outcome.delay), claim, (key, gate, width))
        to_wake.append(claim.queue)
        return True
    if outcome.kind == "failed":
        why = (time.time(), outcome.error, outcome.traceback)
        _insert(db, "failed", why, claim, (key, gate, width))
    if key:
        db.execute("DELETE FROM unique_keys WHERE key = ? AND id = ?", (key, claim.id))
    if outcome.keep_result:
        db.execute(
            "REPLACE INTO results VALUES (?, ?, ?)",
            (claim.id, time.time() + outcome.keep_result, outcome.result),
        )
    return True


def _insert(
    db: Connection, table: str, head: tuple[Any, ...], claim: Claim, limits: tuple[Any, ...]
) -> None:
    counts = (claim.attempt, claim.spent, claim.crashes, claim.bounces)
    values = (*head, claim.id, claim.queue, *counts, *limits, claim.payload)
    db.execute(f"REPLACE INTO {table} VALUES ({','.join('?' * len(values))})", values)
