"""The usual step of a busy worker with one place, in three statements.

It settles a job that is plainly done, and claims the next if that has the same flow, or both have
none.
"""

import math
import time
from collections.abc import Sequence
from sqlite3 import Connection

from tickd.model.flow import ENDINGS
from tickd.model.job import Claim, Outcome
from tickd.stores.contract import Step
from tickd.stores.sqlite.flows import count, due_among
from tickd.stores.sqlite.schema import HIDDEN_LINE, LARGE_PAYLOAD

_CHECK_EVERY = 0.05

_HEAD = """
    SELECT id, CAST(payload AS BLOB), round(due, 4), unique_key, attempt + 1, spent, crashes,
        bounces, gate > '' OR flow != ?
    FROM waiting_jobs WHERE queue = ? AND parked = ? AND due <= ? ORDER BY due, id LIMIT 1"""
_OTHERS = """
    SELECT (SELECT min(due) FROM queued WHERE queue = ?1 AND parked = ?2),
        (SELECT min(at) FROM gate_timers WHERE queue = ?1)"""
_SWAP = """
    UPDATE claims SET streak = streak + 1, id = ?, payload = ?, due = ?, unique_key = ?,
        attempt = ?, spent = ?, crashes = ?, bounces = ?
    WHERE owner = ? AND place = ? AND id = ? AND attempt = ? AND queue = ?
        AND unique_key = '' AND gate = '' AND (line = '') = (flow = '')"""
_TAKE_ANY = "DELETE FROM waiting WHERE id = ?"
_TAKE_SMALL = _TAKE_ANY.replace("waiting", "queued")  # Past the view and its triggers.
_ONE_OF_MANY_DONE = """
    UPDATE flows SET pending = pending - 1 WHERE id = ? AND pending > 1 AND due ISNULL"""


class Swapper:
    """Reads one line of a queue, and checks the other line and the timers only now and then.

    That is enough, since a job that arrives later is younger, unless a worker has just put it back.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._looked_at = ("", "")
        self._leads_up_to = self._good_until = 0.0

    def swap(
        self,
        db: Connection,
        owner: str,
        outcomes: Sequence[Outcome],
        places: Sequence[int],
        queues: Sequence[str],
    ) -> Step | None:
        """None if the full step is needed. Nothing has been changed then."""
        if len(outcomes) != 1 or len(places) != 1:
            return None
        now, outcome, last = time.time(), outcomes[0], outcomes[0].claim
        if not outcome.is_plainly_done or last.place != places[0]:
            return None
        flow = last.flow
        line, other_line = (HIDDEN_LINE, "") if flow else ("", HIDDEN_LINE)
        for queue in queues:
            if row := db.execute(_HEAD, (flow, queue, line, now)).fetchone():
                break
            if min(_others(db, queue, other_line)) <= now:
                return None
        else:
            return None
        job_id, payload, due, _, attempt, spent, crashes, bounces, is_unlike = row
        if is_unlike or not self._leads(db, queue, other_line, due, now):
            return None
        old = (owner, last.place, last.id, last.attempt, queue)
        if not db.execute(_SWAP, row[:8] + old).rowcount:
            return None
        db.execute(_TAKE_ANY if len(payload) > LARGE_PAYLOAD else _TAKE_SMALL, (job_id,))
        counts = (attempt, spent, crashes, bounces)
        claims = [Claim(job_id, queue, payload, *counts, last.place, due, flow)]
        if not flow or db.execute(_ONE_OF_MANY_DONE, (flow,)).rowcount:
            return Step(claims, now)
        count(db, flow, ENDINGS["done"])
        return Step(claims, now, due_flows=due_among(db, [flow]))

    def _leads(self, db: Connection, queue: str, other_line: str, due: float, now: float) -> bool:
        is_known = self._looked_at == (queue, other_line) and now < self._good_until
        if is_known and due < self._leads_up_to:
            return True
        first, timer = _others(db, queue, other_line)
        self._looked_at, self._good_until = (queue, other_line), min(now + _CHECK_EVERY, timer)
        self._leads_up_to = min(first - 1e-4, now)  # `due` is rounded.
        return due < first - 1e-4 and now < timer


def _others(db: Connection, queue: str, line: str) -> tuple[float, float]:
    """The due of that line's first job, and the time of the queue's first timer."""
    first, timer = db.execute(_OTHERS, (queue, line)).fetchone()
    return math.inf if first is None else first, timer or math.inf
