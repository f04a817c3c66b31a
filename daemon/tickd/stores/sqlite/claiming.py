"""Taking jobs from their queues, on SQLite."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from sqlite3 import Connection

import msgspec
from msgspec import Struct

from tickd.model.job import Claim
from tickd.stores.contract import PARK_AT_ONCE, Step
from tickd.stores.sqlite.batches import EACH, all_rows, as_json
from tickd.stores.sqlite.concurrency import GateCheck, GatedJob
from tickd.stores.sqlite.schema import HIDDEN


def _oldest_first(columns: str, condition: str = "true") -> str:
    """The jobs of queue ?1 that are due at ?2. SQLite merges the two lines without sorting."""
    ready = f"SELECT {columns} FROM queued WHERE queue = ?1 AND due <= ?2 AND {condition}"
    return f"{ready} AND parked = '' UNION ALL {ready} AND parked = {HIDDEN} ORDER BY due, id"


_COUNTS = "attempt + 1, spent, crashes, bounces"
_DUE = "round(due, 4)"  # As many digits as JSON keeps.
_HELD = f"""
    SELECT id, queue, CAST(payload AS BLOB), attempt, spent, crashes, bounces, place, {_DUE}, flow
    FROM claims WHERE owner = ?"""
_READY = _oldest_first(
    "id, payload, due, gate, flow, attempt, spent, crashes, bounces",
    "id NOT IN (SELECT value FROM json_each(?3))",
)
_OLDEST = all_rows(f"id, hex(payload), {_DUE}, gate, flow, {_COUNTS}", f"({_READY} LIMIT ?4)")
_LIMITS = "queue, id, due, gate, width, rate, period"
_LIMITS_OF_ONE = f"SELECT {_LIMITS} FROM queued WHERE id = ?"
_LIMITS_OF_OLDEST = f"{_oldest_first(_LIMITS)} LIMIT ?3"
_HOLD = f"""
    INSERT INTO claims SELECT ?, taken.value, 0, due, job.id, queue, {_COUNTS}, unique_key,
        gate, width, payload, line, flow, rate, period
    FROM json_each(?) AS taken CROSS JOIN waiting_jobs AS job ON job.id = taken.key"""
_NEXT_DUE = f"""
    SELECT (SELECT min(due) FROM queued WHERE queue = ?1 AND parked IN ('', {HIDDEN}) AND due > ?2),
        (SELECT min(at) FROM gate_timers WHERE queue = ?1)"""


class _Ready(Struct, array_like=True, gc=False):
    id: str
    payload: str
    """In hexadecimal. Empty if it is kept out of line."""
    due: float
    gate: str
    flow: str
    attempt: int
    spent: int
    crashes: int
    bounces: int


_decode = msgspec.json.Decoder(list[_Ready]).decode


def held_by(db: Connection, owner: str) -> list[Claim]:
    return [Claim(*row) for row in db.execute(f"{_HELD} ORDER BY place", (owner,))]


def claim_jobs(
    db: Connection, owner: str, places: Sequence[int], queues: Sequence[str], to_wake: list[str]
) -> Step:
    now = time.time()
    held = db.execute(f"{_HELD} AND place IN {EACH}", (owner, as_json(list(places))))
    claims = [Claim(*row) for row in held]
    taken = {claim.place for claim in claims}
    free = [place for place in places if place not in taken]
    gates = GateCheck(db, queues, to_wake)
    for queue in queues:
        if free:
            gates.fire_timers(queue, now)
        while free and (jobs := _next_jobs(db, queue, len(free), gates, now)):
            claims += _hold(db, owner, queue, jobs, free)
            del free[: len(jobs)]
        if not free or gates.parked >= PARK_AT_ONCE:
            return Step(claims, now)
    rows = [db.execute(_NEXT_DUE, (queue, now)).fetchone() for queue in queues]
    held_back = [*gates.kept.values(), *(timer for _, timer in rows if timer)]
    soonest = min([*held_back, *(due for due, _ in rows if due)], default=math.inf)
    return Step(claims, now, max(soonest - now, 0), bool(held_back))


def count_startable(
    db: Connection, queues: Sequence[str], most: int, to_wake: list[str]
) -> int | None:
    now, gates, found = time.time(), GateCheck(db, queues, to_wake), Counter[str]()
    for queue in queues:
        gates.fire_timers(queue, now)
        for row in db.execute(_LIMITS_OF_OLDEST, (queue, now, most + PARK_AT_ONCE)).fetchall():
            job = GatedJob(*row)
            if job.gate and gates.room_for(job, now) <= found[job.gate]:
                gates.park(job, now)
                continue
            found[job.gate] += 1
            if (most := most - 1) == 0:
                return found.total()
    return found.total() or (None if gates.parked else 0)


def _next_jobs(db: Connection, queue: str, most: int, gates: GateCheck, now: float) -> list[_Ready]:
    """The oldest jobs that may start. A gated job is taken singly, since it changes its gate."""
    while gates.parked < PARK_AT_ONCE:
        values = (queue, now, as_json(gates.gave_way), 1 if gates.at_a_gate else most)
        jobs = _decode(db.execute(_OLDEST, values).fetchone()[0])
        gates.at_a_gate = bool(jobs and jobs[0].gate)
        if not gates.at_a_gate:
            return list(takewhile(lambda job: not job.gate, jobs))
        if gates.admits(GatedJob(*db.execute(_LIMITS_OF_ONE, (jobs[0].id,)).fetchone()), now):
            return jobs[:1]
    return []


def _hold(
    db: Connection, owner: str, queue: str, jobs: list[_Ready], free: list[int]
) -> list[Claim]:
    places = {job.id: place for job, place in zip(jobs, free, strict=False)}
    db.execute(_HOLD, (owner, as_json(places)))
    db.execute(f"DELETE FROM queued WHERE id IN {EACH}", (as_json(list(places)),))
    large = {}
    if ids := [job.id for job in jobs if not job.payload]:
        rows = f"FROM payloads WHERE id IN {EACH}"
        large = dict(db.execute(f"SELECT id, CAST(payload AS BLOB) {rows}", (as_json(ids),)))
        db.execute(f"DELETE {rows}", (as_json(ids),))
    return [
        Claim(
            job.id,
            queue,
            large.get(job.id) or bytes.fromhex(job.payload),
            job.attempt,
            job.spent,
            job.crashes,
            job.bounces,
            places[job.id],
            job.due,
            job.flow,
        )
        for job in jobs
    ]
