"""Storing what has become of claimed jobs, on SQLite."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from sqlite3 import Connection

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from tickd.model.job import Outcome
from tickd.stores.contract import RECORD_CHECK_AFTER
from tickd.stores.sqlite.batches import EACH, all_rows, as_json
from tickd.stores.sqlite.concurrency import open_gate

_AT_PLACES = f"claims WHERE owner = ? AND place IN {EACH}"
_HELD = all_rows("place, id, attempt, streak, unique_key, gate, width", _AT_PLACES)
_LIMITS = "unique_key, gate, width"
_AT_PLACE = "FROM claims WHERE owner = ? AND place = ?"
_RETURN = f"""
    REPLACE INTO waiting
    SELECT '', due, id, queue, attempt - 1, spent, crashes, bounces, {_LIMITS}, payload {_AT_PLACE}
"""
_AS_CLAIMED = f"id, queue, attempt, ?, ?, ?, {_LIMITS}, ? {_AT_PLACE}"
_AGAIN = f"REPLACE INTO waiting SELECT '', ?, {_AS_CLAIMED}"
_FAIL = f"REPLACE INTO failed SELECT ?, ?, ?, {_AS_CLAIMED}"


class _Held(Struct, array_like=True, gc=False):
    place: int
    id: str
    attempt: int
    streak: int
    key: str
    gate: str
    width: int


_decode = msgspec.json.Decoder(list[_Held]).decode


def settle_claims(
    db: Connection, owner: str, outcomes: Sequence[Outcome], to_wake: list[str]
) -> dict[str, bool]:
    """As `Jobs.settle`. `to_wake` gains the queues that have gained a job."""
    if not outcomes:
        return {}
    places = as_json([outcome.claim.place for outcome in outcomes])
    rows = {row.place: row for row in _decode(db.execute(_HELD, (owner, places)).fetchone()[0])}
    settled, freed, processed = {}, [], Counter[str]()
    for outcome in outcomes:
        claim, held = outcome.claim, rows.get(outcome.claim.place)
        if held and held.id == claim.id and held.attempt == claim.attempt:
            overruled = None if outcome.kind == "done" else _cancelled(db, outcome)
            _apply(db, owner, overruled or outcome, held, to_wake)
            settled[claim.id] = bool(overruled)
            processed[claim.queue] += held.streak + (outcome.kind == "done")
            freed.append(claim.place)
    db.execute(f"DELETE FROM {_AT_PLACES}", (owner, as_json(freed)))
    for queue, count in processed.items():
        db.execute("UPDATE queues SET processed = processed + ? WHERE name = ?", (count, queue))
    return settled


def end_job(db: Connection, job_id: str, key: str, result: bytes, keep: float) -> None:
    if key:
        db.execute("DELETE FROM unique_keys WHERE key = ? AND id = ?", (key, job_id))
    if keep:
        db.execute("REPLACE INTO results VALUES (?, ?, ?)", (job_id, time.time() + keep, result))


def write_fields(db: Connection, job_id: str, fields: Mapping[str, bytes]) -> None:
    check_at = time.time() + RECORD_CHECK_AFTER
    rows = [(job_id, name, check_at, value) for name, value in fields.items()]
    db.executemany("REPLACE INTO job_records VALUES (?, ?, ?, ?)", rows)


def _cancelled(db: Connection, outcome: Outcome) -> Outcome | None:
    job = (outcome.claim.id,)
    if request := db.execute("SELECT keep, result FROM cancels WHERE id = ?", job).fetchone():
        db.execute("DELETE FROM cancels WHERE id = ?", job)
        return replace(outcome, kind="cancelled", keep_result=request[0], result=request[1])
    return None


def _apply(db: Connection, owner: str, outcome: Outcome, held: _Held, to_wake: list[str]) -> None:
    claim, kind = outcome.claim, outcome.kind
    if held.gate:
        to_wake += open_gate(db, held.gate, held.width)
    if outcome.record:
        write_fields(db, claim.id, outcome.record)
    if kind in ("again", "returned"):
        if kind == "again":
            db.execute(_AGAIN, (time.time() + outcome.delay, *_as_claimed(owner, outcome)))
        else:
            db.execute(_RETURN, (owner, claim.place))
        return to_wake.append(claim.queue)
    if kind == "failed":
        why = (time.time(), outcome.error, outcome.traceback)
        db.execute(_FAIL, why + _as_claimed(owner, outcome))
        db.execute("UPDATE queues SET failed = failed + 1 WHERE name = ?", (claim.queue,))
    end_job(db, claim.id, held.key, outcome.result, outcome.keep_result)


def _as_claimed(owner: str, outcome: Outcome) -> tuple[object, ...]:
    claim = outcome.claim
    return claim.spent, claim.crashes, claim.bounces, claim.payload, owner, claim.place
