"""Storing new jobs. A receipt for each push makes it safe to repeat."""

import time
from collections.abc import Sequence

import msgspec

from tickd.model.errors import BadArguments
from tickd.model.ids import new_id
from tickd.model.job import NewJob
from tickd.model.units import MB, format_size
from tickd.stores.contract import REMEMBER_CLIENT, KeyInDoubt
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.values import Json

# The server takes a statement of 1 GB, and base64 adds a third.
_MOST_AT_ONCE = 512 * MB
_MANY_JOBS = 100
_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 0.25
_PUSH = "SELECT tickd.push_once($1, $2, $3, $4, $5)"
_TRY_PUSH = "SELECT tickd.try_push_once($1, $2, $3, $4, $5)"
_PUSH_ONE = f"""
    WITH receipt AS (
        INSERT INTO tickd.receipts VALUES (tickd.clock() + {REMEMBER_CLIENT}, $1)
        ON CONFLICT DO NOTHING RETURNING token)
    INSERT INTO tickd.jobs (id, queue, payload, due, line, width)
    SELECT token, $2, $3, tickd.clock() + $4, '', 0 FROM receipt
    RETURNING NOT tickd.wake(queue) OR set_config('synchronous_commit', 'off', true) IS NULL"""
_FLUSH = "SELECT tickd.rewrite_receipt($1)"


def push(client: Client, jobs: Sequence[NewJob], token: str, remember: float) -> list[str]:
    if len(jobs) == 1 and not (token or jobs[0].unique or jobs[0].gate or jobs[0].hidden):
        return [_push_one(client, jobs[0])]
    new = NewJobs(jobs)
    receipt = (token, remember) if token else (new_id(), REMEMBER_CLIENT)
    sql = _TRY_PUSH if new.has_keys else _PUSH
    slow = len(jobs) > _MANY_JOBS or sum(len(job.payload) for job in jobs) > MB
    give_up, pause = time.monotonic() + client.timeout, _FIRST_PAUSE
    while (ids := client.value(sql, *new.arguments(), *receipt, slow=slow, often=True)) is None:
        if token or time.monotonic() > give_up:
            raise KeyInDoubt(
                f"{client.name}: a transaction that is still open has dispatched the same unique "
                "or debounced job, so it is not known whether this one is a duplicate"
            )
        time.sleep(pause := min(2 * pause, _LONGEST_PAUSE))
    return new.ids_from(ids)


def _push_one(client: Client, job: NewJob) -> str:
    """The usual dispatch: one plain job.

    If it notifies a worker, it commits without waiting for the disk, so that neither the worker nor
    the server's notification lock waits. A second commit then waits for the disk. If the server
    crashed in between, that finds no receipt, and the push is repeated.
    """
    while True:
        is_durable = client.value(_PUSH_ONE, job.id, job.queue, job.payload, job.delay, often=True)
        if is_durable or client.value(_FLUSH, job.id, often=True):
            return job.id


class NewJobs:
    """Jobs as the arguments of the function `push`, for tickd's own connection or an app's."""

    def __init__(self, jobs: Sequence[NewJob]) -> None:
        if len(jobs) > 1 and sum(len(job.payload) + 100 for job in jobs) > _MOST_AT_ONCE:
            raise BadArguments(
                f"these {len(jobs):,} jobs are larger than the limit of "
                f"{format_size(_MOST_AT_ONCE)} for one dispatch; send them in parts"
            )
        self._jobs = jobs
        by_key = {job.unique: job for job in reversed(jobs) if job.unique}  # The first stays.
        by_key |= {job.debounce: job for job in jobs if job.debounce}  # The last stays.
        # In one order, or two pushes could each wait for a key that the other has taken.
        self._keyed = [by_key[key] for key in sorted(by_key)]
        self.has_keys = bool(self._keyed)

    def __repr__(self) -> str:
        return f"<{len(self._jobs)} new jobs>"

    def arguments(self, dispatcher: str = "") -> tuple[Json, Json, Json]:
        plain = [job for job in self._jobs if not _key_of(job)]
        keyed: Sequence[object] = self._keyed
        if dispatcher:
            keyed = [msgspec.to_builtins(job) | {"dispatcher": dispatcher} for job in keyed]
        return Json.of(plain), Json.of(keyed), Json.of({job.queue for job in self._jobs})

    def ids_from(self, answer: str) -> list[str]:
        holders = dict(zip(map(_key_of, self._keyed), answer.split(), strict=True))
        return [holders.get(_key_of(job), job.id) for job in self._jobs]


def _key_of(job: NewJob) -> str:
    return job.unique or job.debounce
