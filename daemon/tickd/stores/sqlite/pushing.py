"""Adding jobs to their queues, on SQLite."""

from collections.abc import Sequence
from sqlite3 import Connection

from msgspec.structs import replace

from tickd.model.job import NewJob
from tickd.stores.contract import DEBOUNCE_MEMORY
from tickd.stores.sqlite.concurrency import parking_of, set_timer
from tickd.stores.sqlite.schema import HIDDEN_LINE, LARGE_PAYLOAD

_ADD_ANY = "INSERT INTO waiting_jobs VALUES (?, ?, ?, ?, 0, 0, 0, 0, ?, ?, ?, ?, ?, ?, ?, ?)"
# A small job goes straight to the table behind that view, which spares it the triggers.
_ADD_SMALL = _ADD_ANY.replace("waiting_jobs", "queued")


def statement_for(size: int) -> str:
    return _ADD_ANY if size > LARGE_PAYLOAD else _ADD_SMALL


def row_of(job: NewJob, now: float) -> tuple[object, ...]:
    line = HIDDEN_LINE if job.hidden else ""
    parked = parking_of(job.gate, job.rate) if job.is_parked else line
    limits = (job.unique, job.gate, job.width, job.payload, line, job.flow, job.rate, job.period)
    return parked, now + job.delay, job.id, job.queue, *limits


def add_jobs(db: Connection, jobs: Sequence[NewJob], now: float) -> None:
    largest = max((len(job.payload) for job in jobs), default=0)
    db.executemany(statement_for(largest), [row_of(job, now) for job in jobs])


def take_key(db: Connection, key: str, job_id: str) -> str:
    """Give a unique key to the job if it is free, and return the id of the job that has it."""
    if db.execute("INSERT OR IGNORE INTO unique_keys VALUES (?, ?)", (key, job_id)).rowcount:
        return job_id
    return str(db.execute("SELECT id FROM unique_keys WHERE key = ?", (key,)).fetchone()[0])


def debounce(db: Connection, job: NewJob, now: float) -> str:
    """Add the job, perhaps in the place of the last with its key. Returns the id that it has."""
    name, job_id, latest = f"debounce:{job.debounce}", job.id, now + job.longest_delay
    last = """SELECT id, queue, gate, expires FROM locks CROSS JOIN queued ON id = owner
        WHERE name = ? AND attempt = 0"""
    if row := db.execute(last, (name,)).fetchone():
        job_id, queue, gate, expires = row
        latest = expires - DEBOUNCE_MEMORY
        db.execute("DELETE FROM waiting WHERE id = ?", (job_id,))
        if gate:  # It may have had its gate's turn.
            set_timer(db, queue, gate, now)
    db.execute("REPLACE INTO locks VALUES (?, ?, ?)", (name, job_id, latest + DEBOUNCE_MEMORY))
    add_jobs(db, [replace(job, id=job_id, delay=min(job.delay, latest - now))], now)
    return job_id
