"""A gate's recent starts, on SQLite. They are numbered, so that counting them reads two rows."""

from sqlite3 import Connection

_NEWEST = "SELECT nth, at FROM starts WHERE gate = ? ORDER BY at DESC, nth DESC LIMIT 1"
_OLDEST = "SELECT nth, at FROM starts WHERE gate = ? AND at > ? ORDER BY at, nth LIMIT 1"


def starts_within(db: Connection, gate: str, period: float, now: float) -> tuple[int, float]:
    """How many jobs have started within the period, and when that number will next fall."""
    newest = db.execute(_NEWEST, (gate,)).fetchone()
    if newest and newest[1] > now:  # The clock was set back.
        db.execute("UPDATE starts SET at = ?2 WHERE gate = ?1 AND at > ?2", (gate, now))
    oldest = db.execute(_OLDEST, (gate, now - period)).fetchone()
    return (newest[0] - oldest[0] + 1, oldest[1] + period) if oldest else (0, now)


def note_start(db: Connection, gate: str, job_id: str, period: float, now: float) -> None:
    nth = (db.execute(_NEWEST, (gate,)).fetchone() or (0,))[0] + 1
    db.execute("INSERT INTO starts VALUES (?, ?, ?, ?, ?)", (gate, nth, now, now + period, job_id))


def forget_start(db: Connection, gate: str, job_id: str) -> None:
    own = "SELECT at, nth FROM starts WHERE gate = ? AND id = ? ORDER BY at DESC, nth DESC LIMIT 1"
    if start := db.execute(own, (gate, job_id)).fetchone():
        db.execute("DELETE FROM starts WHERE (gate, at, nth) = (?, ?, ?)", (gate, *start))
        later = "UPDATE starts SET nth = nth - 1 WHERE gate = ? AND (at, nth) > (?, ?)"
        db.execute(later, (gate, *start))
