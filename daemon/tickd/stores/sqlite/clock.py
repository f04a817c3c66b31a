"""The store's clock, on SQLite."""

import time

from tickd.disk.sqlite.database import Database
from tickd.model.ids import UNDELAYED
from tickd.stores.sqlite.batches import EACH, as_json
from tickd.stores.sqlite.schema import HIDDEN
from tickd.stores.sqlite.wakeups import Wakeups

_STRANDED = f"""
    SELECT id, queue, due FROM queues CROSS JOIN queued ON queue = name
    WHERE parked IN ('', {HIDDEN}) AND due > ? AND due <= ? AND attempt = 0
        AND id LIKE '{UNDELAYED}'"""
_HASTEN = f"UPDATE queued SET due = ? WHERE id IN {EACH} AND attempt = 0"
_AT_ONCE = 10_000


class SqliteClock:
    def __init__(self, database: Database, wakeups: Wakeups) -> None:
        self._database = database
        self._wakeups = wakeups

    def now(self) -> float:
        return time.time()

    def hasten(self, up_to: float) -> float:
        now, latest = time.time(), 0.0
        while True:
            with self._database.read() as db:
                jobs = db.execute(f"{_STRANDED} LIMIT {_AT_ONCE}", (time.time(), up_to)).fetchall()
            if not jobs:
                return latest
            ids, queues, dues = zip(*jobs, strict=True)
            with self._database.write(durable=False) as db:
                db.execute(_HASTEN, (min(now, time.time()), as_json(list(ids))))
            self._wakeups.wake(set(queues))
            latest = max(latest, *dues)
