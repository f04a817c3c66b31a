"""The store's clock, on PostgreSQL."""

from tickd.model.ids import UNDELAYED
from tickd.stores.postgres.client import Client

_HASTEN = f"""
    WITH stranded AS (
        SELECT id, queue, due FROM tickd.jobs
        WHERE line IN ('', '?', '+') AND due > (SELECT tickd.clock()) AND due <= $1
            AND attempt = 0 AND id LIKE '{UNDELAYED}'
        FOR UPDATE SKIP LOCKED
    ), hastened AS (
        UPDATE tickd.jobs SET due = (SELECT tickd.clock())
        WHERE id = ANY (ARRAY(SELECT id FROM stranded))
    ), arrivals_timers AS (
        UPDATE tickd.gate_timers SET at = tickd.clock() WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM tickd.gate_timers WHERE gate = '+' AND at > tickd.clock()
            FOR UPDATE SKIP LOCKED)))
    SELECT max(due), tickd.wake(queue) FROM stranded GROUP BY queue"""


class PostgresClock:
    def __init__(self, client: Client) -> None:
        self._client = client

    def now(self) -> float:
        return float(self._client.value("SELECT tickd.clock()"))

    def hasten(self, up_to: float) -> float:
        return max((due for due, _ in self._client.run(_HASTEN, up_to, slow=True)), default=0.0)
