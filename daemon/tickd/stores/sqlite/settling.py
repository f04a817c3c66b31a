"""Storing what has become of claimed jobs, on SQLite."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from sqlite3 import Connection

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from tickd.model.flow import ENDINGS
from tickd.model.job import Outcome, OutcomeKind
from tickd.stores.contract import RECORD_CHECK_AFTER
from tickd.stores.sqlite.batches import EACH, all_rows, as_json
from tickd.stores.sqlite.concurrency import open_gate
from tickd.stores.sqlite.flows import count, note_ending
from tickd.stores.sqlite.rates import forget_start
from tickd.stores.sqlite.schema import HIDDEN_LINE

_AT_PLACES = f"claims WHERE owner = ? AND place IN {EACH}"
_HELD = all_rows("place, id, attempt, streak, unique_key, gate, line, flow", _AT_PLACES)
_LIMITS = "unique_key, gate, width"
_AT_PLACE = "FROM claims WHERE owner = ? AND place = ?"
_TERMS = "line, flow, rate, period"
_RETURN = f"""
    REPLACE INTO waiting_jobs SELECT
    line, due, id, queue, attempt - 1, spent, crashes, bounces, {_LIMITS}, payload, {_TERMS}
    {_AT_PLACE}"""
_RENEW = f"""
    REPLACE INTO waiting_jobs SELECT
    ?1, due, id, ?2, attempt - 1, spent, crashes, bounces, unique_key, ?3, ?4, ?5, ?1, flow, ?6, ?7
    {_AT_PLACE}"""
_AS_CLAIMED = f"id, queue, attempt, ?, ?, ?, {_LIMITS}, ?"
_AGAIN = f"REPLACE INTO waiting_jobs SELECT line, ?, {_AS_CLAIMED}, {_TERMS} {_AT_PLACE}"
_FAIL = f"REPLACE INTO failed SELECT ?, ?, ?, {_AS_CLAIMED} {_AT_PLACE}"
_KEEP_TERMS = f"REPLACE INTO failed_terms SELECT id, {_TERMS} {_AT_PLACE}"


class _Held(Struct, array_like=True, gc=False):
    place: int
    id: str
    attempt: int
    streak: int
    key: str
    gate: str
    line: str
    flow: str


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
    ended = Counter[tuple[str, OutcomeKind]]()
    for outcome in outcomes:
        claim, held = outcome.claim, rows.get(outcome.claim.place)
        if held and held.id == claim.id and held.attempt == claim.attempt:
            overruled = None if outcome.kind == "done" else _cancelled(db, outcome)
            _apply(db, owner, overruled or outcome, held, to_wake)
            settled[claim.id] = bool(overruled)
            processed[claim.queue] += held.streak + (outcome.kind == "done")
            freed.append(claim.place)
            if held.flow and (kind := (overruled or outcome).kind) in ENDINGS:
                note_ending(db, held.flow, claim.id, kind, (overruled or outcome).result)
                ended[held.flow, kind] += 1
    db.execute(f"DELETE FROM {_AT_PLACES}", (owner, as_json(freed)))
    for queue, jobs in processed.items():
        db.execute("UPDATE queues SET processed = processed + ? WHERE name = ?", (jobs, queue))
    for (flow, kind), jobs in ended.items():
        count(db, flow, ENDINGS[kind] * jobs)
    return settled


def free_key(db: Connection, job_id: str, key: str) -> None:
    db.execute("DELETE FROM unique_keys WHERE key = ? AND id = ?", (key, job_id))


def end_job(db: Connection, job_id: str, key: str, result: bytes, keep: float) -> None:
    if key:
        free_key(db, job_id, key)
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
    if held.line and held.gate and outcome.never_started:
        forget_start(db, held.gate, claim.id)
    if held.gate:
        to_wake += open_gate(db, held.gate)
    if outcome.record:
        write_fields(db, claim.id, outcome.record)
    if kind == "returned" and (job := outcome.renewed):
        line = HIDDEN_LINE if job.hidden else ""
        terms = (line, job.queue, job.gate, job.width, job.payload, job.rate, job.period)
        db.execute(_RENEW, (*terms, owner, claim.place))
        return to_wake.append(job.queue)
    if kind in ("again", "returned"):
        if kind == "again":
            db.execute(_AGAIN, (time.time() + outcome.delay, *_as_claimed(owner, outcome)))
        else:
            db.execute(_RETURN, (owner, claim.place))
        return to_wake.append(claim.queue)
    if kind == "failed":
        why = (time.time(), outcome.error, outcome.traceback)
        db.execute(_FAIL, why + _as_claimed(owner, outcome))
        if held.line:
            db.execute(_KEEP_TERMS, (owner, claim.place))
        db.execute("UPDATE queues SET failed = failed + 1 WHERE name = ?", (claim.queue,))
    end_job(db, claim.id, held.key, outcome.result, outcome.keep_result)


def _as_claimed(owner: str, outcome: Outcome) -> tuple[object, ...]:
    claim = outcome.claim
    return claim.spent, claim.crashes, claim.bounces, claim.payload, owner, claim.place
