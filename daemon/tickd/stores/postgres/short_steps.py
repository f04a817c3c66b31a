"""The two usual steps of a worker with one place, each as one prepared statement.

They cost the server about a third less than the function `step`. Each takes a plain job from one
queue. In any other case it gives None, and the caller must make the full step.
"""

from tickd.model.job import Claim
from tickd.stores.contract import Step
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.schema import PLANNING
from tickd.stores.postgres.values import Value

_NOW = "date_part('epoch', statement_timestamp())"
_UNSYNCED = "set_config('synchronous_commit', 'off', true)"
_CLAIM = "UPDATE tickd.jobs SET line = NULL, owner = $1, place = $2, attempt = attempt + 1"
_READY = f"SELECT ctid FROM tickd.jobs WHERE line = '' AND queue = $3 AND due <= {_NOW}"
_OLDEST = "ORDER BY due, id LIMIT 1 FOR UPDATE SKIP LOCKED"
_FIELDS = f"""
    id, queue, payload, attempt, spent, crashes, bounces, place, due, coalesce(flow, ''), {_NOW}"""
_END = f"""
    WITH ended AS (
        DELETE FROM tickd.jobs
        WHERE id = $4 AND owner IS NOT DISTINCT FROM $1 AND place = $2 AND attempt = $5
            AND gate IS NULL AND NOT is_confirmed
        RETURNING queue, {_UNSYNCED}
    ), counted AS (INSERT INTO tickd.totals SELECT 1, 0, queue FROM ended)"""
_NEXT = f"""
    {_CLAIM} WHERE EXISTS (SELECT FROM ended)
        AND ctid = ({_READY} AND (due, id) > ($6, $4) {_OLDEST})
    RETURNING {_FIELDS}"""
_SWAP = f"{_END} {_NEXT}, false"
# The flow's row stays locked until the commit, so it is counted last, once the claim is made.
_SWAP_MEMBER = f"""
    {_END}, member AS (
        UPDATE tickd.flows SET pending = pending - 1, version = version + (pending = 1)::int,
            due = CASE pending WHEN 1 THEN 0 ELSE due END
        WHERE id = $7 AND EXISTS (SELECT FROM ended) RETURNING due IS NOT NULL)
    {_NEXT}, (TABLE member)"""
# If repeated on a new connection, this does nothing. The lock makes the full step that follows wait
# until the first attempt has ended.
_TAKE = f"""
    {_CLAIM} WHERE pg_backend_pid() = $4
        AND (SELECT pg_advisory_xact_lock(tickd.lock_key($1), 10)::text) IS NOT NULL
        AND NOT EXISTS (SELECT FROM tickd.jobs WHERE line = '?' AND queue = $3 AND due <= {_NOW})
        AND NOT EXISTS (SELECT FROM tickd.gate_timers WHERE queue = $3 AND at <= {_NOW})
        AND ctid = ({_READY} {_OLDEST})
    RETURNING {_FIELDS}, false, {_UNSYNCED}, tickd.unwatch()::text"""
_SET_PLANNING = "SELECT " + ", ".join(
    f"set_config('{k}', '{v}', false)" for k, v in PLANNING.items()
)


class ShortSteps:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._planning_set_on: object = None

    def swap(self, owner: str, done: Claim) -> Step | None:
        """For a busy worker: settle a job that is plainly done, and claim the next."""
        values = (owner, done.place, done.queue, done.id, done.attempt, done.due)
        if done.flow:
            return self._run(_SWAP_MEMBER, *values, done.flow, flow=done.flow)
        return self._run(_SWAP, *values)

    def take(self, owner: str, place: int, queue: str, session: int) -> Step | None:
        """For a woken worker. `session` is the server session in which the place was found free."""
        return self._run(_TAKE, owner, place, queue, session)

    def _run(self, sql: str, *values: Value, flow: str = "") -> Step | None:
        connection = self._client.connection
        if not (connection and connection.is_direct):
            return None
        if self._planning_set_on is not connection:
            self._client.run(_SET_PLANNING)
            self._planning_set_on = connection
        for row in self._client.run(sql, *values, often=True):
            return Step([Claim(*row[:10])], row[10], due_flows=[flow] if row[11] else ())
        return None
