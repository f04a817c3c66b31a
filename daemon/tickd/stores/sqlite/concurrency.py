"""A job's `concurrency`, on SQLite: which job passes a gate, and which ones wait.

A gate is the name under which running jobs are counted, and its width is their limit.
"""

import time
from collections.abc import Sequence
from sqlite3 import Connection
from typing import NamedTuple

from tickd.stores.sqlite.concurrency_offers import offers_at

_MOVE = "UPDATE queued SET parked = ? WHERE id = ?"
_RUNNING = "SELECT count(*) FROM claims WHERE gate = ? AND gate > ''"  # As its index has it.


class GatedJob(NamedTuple):
    """A job that a worker has come to in its queue."""

    queue: str
    id: str
    due: float
    gate: str
    width: int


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

    def admits(self, job: GatedJob, now: float) -> bool:
        """If not, the job is parked; but the first to give way stays, as no release may come."""
        db, (queue, job_id, due, gate, width) = self._db, job
        (running,) = db.execute(_RUNNING, (gate,)).fetchone()
        free = width - running
        with offers_at(db, gate, now) as offers:
            if free <= 0 or (gate, queue) in self.kept:
                offers.note_parked(queue, job_id)
                db.execute(_MOVE, (gate, job_id))
                self.parked += 1
                return False
            if until := offers.give_way(queue, job_id, due, free, self._queues):
                self.kept[gate, queue] = until
                self.gave_way.append(job_id)
                return False
            offers.note_claimed(queue, job_id)
            if free > 1 and (another := _unpark(db, gate, queue)):
                offers.make(queue, *another, width)
                self._to_wake.append(queue)
        return True


def open_gate(db: Connection, gate: str, width: int) -> list[str]:
    """Let one job of each queue try again, since some may have no worker. Returns whom to wake."""
    to_wake = []
    with offers_at(db, gate, time.time()) as offers:
        for (queue,) in db.execute("SELECT name FROM queues").fetchall():
            if job := _unpark(db, gate, queue):
                offers.make(queue, *job, width)
            if queue in offers.queues:
                to_wake.append(queue)
    return to_wake


def _unpark(db: Connection, gate: str, queue: str) -> tuple[str, float] | None:
    job: tuple[str, float] | None = db.execute(
        "SELECT id, due FROM queued WHERE queue = ? AND parked = ? ORDER BY due, id LIMIT 1",
        (queue, gate),
    ).fetchone()
    if job:
        db.execute(_MOVE, ("", job[0]))
    return job
