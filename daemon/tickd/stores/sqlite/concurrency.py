"""A job's `concurrency` and `rate`, on SQLite: which job passes a gate, and which ones wait.

A gate is the name under which jobs are counted, and its width is how many may run.
"""

import time
from collections.abc import Sequence
from sqlite3 import Connection
from typing import NamedTuple

from tickd.stores.contract import OPEN_AT_ONCE, PARK_WITH
from tickd.stores.sqlite.concurrency_offers import Offers, offers_at
from tickd.stores.sqlite.rates import note_start, starts_within

_RUNNING = "SELECT count(*) FROM claims WHERE gate = ? AND gate > ''"  # As its index has it.
_PARK = "UPDATE queued SET parked = ? WHERE id = ?"
_PARK_ALIKE = """
    UPDATE queued SET parked = ?1 WHERE id IN (
        SELECT id FROM (
            SELECT id, gate, width, rate, period FROM queued
            WHERE queue = ?2 AND parked = (SELECT line FROM queued WHERE id = ?3) AND due <= ?4
            ORDER BY due, id LIMIT ?9)
        WHERE (gate, width, rate, period) = (?5, ?6, ?7, ?8))"""
_FIRST_PARKED = """
    SELECT id, due, width FROM queued WHERE queue = ? AND parked = ? ORDER BY due, id LIMIT 1"""
_SET_TIMER = """
    INSERT INTO gate_timers VALUES (?, ?, ?)
    ON CONFLICT (queue, gate) DO UPDATE SET at = min(at, excluded.at)"""


class GatedJob(NamedTuple):
    """A job that a worker has come to in its queue."""

    queue: str
    id: str
    due: float
    gate: str
    width: int
    rate: int
    period: float


class GateCheck:
    """Which gated jobs a worker of these queues may take, during one step.

    `to_wake` gains the queues whose workers are to be woken. `kept` has, for each gate and queue
    where a job gave way, the time at which that job may try again; `gave_way` has their ids.
    """

    def __init__(self, db: Connection, queues: Sequence[str], to_wake: list[str]) -> None:
        self.parked = 0
        self.kept: dict[tuple[str, str], float] = {}
        self.gave_way: list[str] = []
        self.at_a_gate = False
        self._db = db
        self._queues = queues
        self._to_wake = to_wake
        self._full: set[str] = set()

    def fire_timers(self, queue: str, now: float) -> None:
        due = "SELECT gate FROM gate_timers WHERE queue = ? AND at <= ? ORDER BY at LIMIT ?"
        for (gate,) in self._db.execute(due, (queue, now, OPEN_AT_ONCE)).fetchall():
            self._db.execute("DELETE FROM gate_timers WHERE queue = ? AND gate = ?", (queue, gate))
            self._to_wake += open_gate(self._db, gate)

    def room_for(self, job: GatedJob, now: float) -> int:
        """How many more jobs the gate admits. If the rate is used up, this sets the timer."""
        room = job.width - int(self._db.execute(_RUNNING, (job.gate,)).fetchone()[0])
        if not job.rate:
            return room
        started, falls_at = starts_within(self._db, job.gate, job.period, now)
        if started >= job.rate:
            set_timer(self._db, job.queue, job.gate, falls_at)
        return min(room, job.rate - started)

    def park(self, job: GatedJob, now: float) -> None:
        with offers_at(self._db, job.gate, now) as offers:
            offers.note_parked(job.queue, job.id)
        self._db.execute(_PARK, (parking_of(job.gate, job.rate), job.id))
        self.parked += 1

    def admits(self, job: GatedJob, now: float) -> bool:
        """Whether the job may start. If not, it is parked.

        The first job that gives way to an offer stays in line, since no job's end may come to
        unpark it.
        """
        db, queue, gate, room = self._db, job.queue, job.gate, self.room_for(job, now)
        if room <= 0 or (gate, queue) in self.kept:
            self.park(job, now)
            if room <= 0 and gate in self._full:
                alike = (parking_of(gate, job.rate), queue, job.id, now, *job[3:], PARK_WITH)
                self.parked += db.execute(_PARK_ALIKE, alike).rowcount
            self._full.add(gate)
            return False
        with offers_at(db, gate, now) as offers:
            if until := offers.give_way(queue, job.id, job.due, room, self._queues):
                self.kept[gate, queue] = until
                self.gave_way.append(job.id)
                return False
            offers.note_claimed(queue, job.id)
            # With a rate the next one tries even if there is no room, so that it sets the timer.
            if (room > 1 or job.rate) and _unpark(db, gate, queue, offers):
                self._to_wake.append(queue)
        if job.rate:
            note_start(db, gate, job.id, job.period, now)
        return True


def parking_of(gate: str, rate: int) -> str:
    return f"{gate}\t" if rate else gate


def set_timer(db: Connection, queue: str, gate: str, at: float) -> None:
    db.execute(_SET_TIMER, (queue, gate, at))


def open_gate(db: Connection, gate: str) -> list[str]:
    """Unpark one job of each queue, as some may have no worker. Returns the queues to wake."""
    to_wake = []
    with offers_at(db, gate, time.time()) as offers:
        for (queue,) in db.execute("SELECT name FROM queues").fetchall():
            _unpark(db, gate, queue, offers)
            if queue in offers.queues:
                to_wake.append(queue)
    return to_wake


def _unpark(db: Connection, gate: str, queue: str, offers: Offers) -> bool:
    firsts = (db.execute(_FIRST_PARKED, (queue, parking_of(gate, r))).fetchone() for r in (0, 1))
    jobs = sorted(filter(None, firsts), key=lambda job: job[1])
    for job_id, due, width in jobs:
        db.execute("UPDATE queued SET parked = line WHERE id = ?", (job_id,))
        offers.make(queue, job_id, due, width)
    return bool(jobs)
