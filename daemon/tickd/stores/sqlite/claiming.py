"""Taking jobs from their queues, on SQLite."""

import math
import time
from collections.abc import Sequence
from itertools import takewhile
from sqlite3 import Connection

import msgspec
from msgspec import Struct

from tickd.model.job import Claim, Outcome
from tickd.stores.contract import PARK_AT_ONCE, Step
from tickd.stores.sqlite.batches import EACH, all_rows, as_json
from tickd.stores.sqlite.concurrency import GateCheck, GatedJob
from tickd.stores.sqlite.schema import LARGE_PAYLOAD

_COUNTS = "attempt + 1, spent, crashes, bounces"
_DUE = "round(due, 4)"  # As many digits as JSON keeps.
_HELD = f"""
    SELECT id, queue, CAST(payload AS BLOB), attempt, spent, crashes, bounces, place, {_DUE}
    FROM claims WHERE owner = ?"""
_READY = "queue = ? AND parked = '' AND due <= ?"
_OLDEST = all_rows(
    f"id, hex(payload), {_DUE}, gate, width, {_COUNTS}",
    f"(SELECT * FROM queued WHERE {_READY} AND id NOT IN {EACH} ORDER BY due, id LIMIT ?)",
)
_HOLD = f"""
    INSERT INTO claims SELECT ?, taken.value, 0, due, waiting.id, queue, {_COUNTS}, unique_key,
        gate, width, payload
    FROM json_each(?) AS taken CROSS JOIN waiting ON waiting.id = taken.key"""
_NEXT_DUE = "SELECT min(due) FROM queued WHERE queue = ? AND parked = '' AND due > ?"

_HEAD = f"""
    SELECT id, CAST(payload AS BLOB), {_DUE}, unique_key, gate, {_COUNTS} FROM waiting
    WHERE {_READY} ORDER BY due, id LIMIT 1"""
_SWAP = """
    UPDATE claims SET streak = streak + 1, id = ?, payload = ?, due = ?, unique_key = ?,
        attempt = ?, spent = ?, crashes = ?, bounces = ?
    WHERE owner = ? AND place = ? AND id = ? AND attempt = ? AND queue = ?
        AND unique_key = '' AND gate = '' """
_TAKE_ANY = "DELETE FROM waiting WHERE id = ?"
_TAKE_SMALL = _TAKE_ANY.replace("waiting", "queued")  # Past the view and its triggers.


class _Ready(Struct, array_like=True, gc=False):
    id: str
    payload: str
    """In hexadecimal. Empty if it is kept out of line."""
    due: float
    gate: str
    width: int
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
    rows = db.execute(f"{_HELD} AND place IN {EACH}", (owner, as_json(list(places))))
    claims = [Claim(*row) for row in rows]
    taken = {claim.place for claim in claims}
    free = [place for place in places if place not in taken]
    gates = GateCheck(db, queues, to_wake)
    for queue in queues:
        while free and (jobs := _next_jobs(db, queue, len(free), gates, now)):
            claims += _hold(db, owner, queue, jobs, free)
            del free[: len(jobs)]
        if not free or gates.parked == PARK_AT_ONCE:
            return Step(claims, now)
    dues = [db.execute(_NEXT_DUE, (queue, now)).fetchone()[0] or math.inf for queue in queues]
    soonest = min([*dues, *gates.kept.values()], default=math.inf)
    return Step(claims, now, soonest - now, bool(gates.kept))


def swap(
    db: Connection,
    owner: str,
    outcomes: Sequence[Outcome],
    places: Sequence[int],
    queues: Sequence[str],
) -> Step | None:
    """The usual step of a busy worker with one place, in three statements: a plain job is done,
    and the next is taken. None means that it is not that simple, and nothing was changed."""
    if len(outcomes) != 1 or len(places) != 1:
        return None
    now, outcome, last = time.time(), outcomes[0], outcomes[0].claim
    if not outcome.is_plainly_done or last.place != places[0]:
        return None
    for queue in queues:
        if row := db.execute(_HEAD, (queue, now)).fetchone():
            break
    else:
        return None
    job_id, payload, due, key, gate, attempt, spent, crashes, bounces = row
    new = (job_id, payload, due, key, attempt, spent, crashes, bounces)
    old = (owner, last.place, last.id, last.attempt, queue)
    if gate or not db.execute(_SWAP, new + old).rowcount:
        return None
    db.execute(_TAKE_ANY if len(payload) > LARGE_PAYLOAD else _TAKE_SMALL, (job_id,))
    claim = Claim(job_id, queue, payload, attempt, spent, crashes, bounces, last.place, due)
    return Step([claim], now)


def _next_jobs(db: Connection, queue: str, most: int, gates: GateCheck, now: float) -> list[_Ready]:
    """The oldest that may start. A gated job comes by itself, since it changes its gate."""
    while gates.parked < PARK_AT_ONCE:
        values = (queue, now, as_json(gates.gave_way), 1 if gates.at_a_gate else most)
        jobs = _decode(db.execute(_OLDEST, values).fetchone()[0])
        gates.at_a_gate = bool(jobs and jobs[0].gate)
        if not gates.at_a_gate:
            return list(takewhile(lambda job: not job.gate, jobs))
        first = jobs[0]
        if gates.admits(GatedJob(queue, first.id, first.due, first.gate, first.width), now):
            return [first]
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
        )
        for job in jobs
    ]
