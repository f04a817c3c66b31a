"""A worker's step, on PostgreSQL."""

import time
from collections.abc import Sequence

import msgspec

from tickd.model.job import Claim, Outcome
from tickd.stores.contract import Step, flows_of
from tickd.stores.postgres.bookmarks import Bookmarks
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.short_steps import ShortSteps
from tickd.stores.postgres.values import Json
from tickd.stores.postgres.wakeups import QueueWakeups

_STEP = "SELECT * FROM tickd.step($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)"

# JSON has no infinity, so the server sends that as a string.
_decode_rest = msgspec.json.Decoder(tuple[float | str, bool, list[str], list[str], bool]).decode


class Stepper:
    def __init__(self, client: Client, wakeups: QueueWakeups) -> None:
        self._client = client
        self._wakeups = wakeups
        self._bookmarks = Bookmarks()
        self._leased: tuple[object, ...] = ()
        self._lease_again_at = 0.0
        self._short_steps = ShortSteps(client)
        self._found_free: tuple[object, ...] = ()
        """The connection, owner and place of the last step, if that left its one place free."""

    def step(
        self,
        owner: str,
        outcomes: Sequence[Outcome],
        places: Sequence[int],
        queues: Sequence[str],
        lease: float,
    ) -> Step:
        if not places:
            return self._call(owner, outcomes, places, (), None)
        bookmarks = self._bookmarks
        is_leased = self._leased == (owner, lease) and time.monotonic() < self._lease_again_at
        may_be_short = is_leased and len(places) == 1
        if may_be_short and (step := self._short_step(owner, outcomes, places[0], queues[0])):
            return step
        step = self._call(owner, outcomes, places, queues, None if is_leased else lease)
        if not is_leased:
            self._leased, self._lease_again_at = (owner, lease), time.monotonic() + lease / 10
        if len(step.claims) == len(places):
            bookmarks.note_full(queues, step.claims[-1], step.now)
            return step
        bookmarks.forget()
        if bookmarks.in_use:  # There may be jobs before the bookmarks.
            again = self._call(owner, (), places, queues, None)
            return again._replace(cancelled=step.cancelled, due_flows=step.due_flows)
        return step

    def _short_step(
        self, owner: str, outcomes: Sequence[Outcome], place: int, queue: str
    ) -> Step | None:
        connection = self._client.connection
        was_free, self._found_free = self._found_free == (connection, owner, place), ()
        if len(outcomes) == 1 and outcomes[0].is_plainly_done and self._bookmarks.are_good:
            done = outcomes[0].claim
            if done.place == place and done.queue == queue:
                return self._short_steps.swap(owner, done)
        elif was_free and connection and not outcomes and self._wakeups.is_first:
            if step := self._short_steps.take(owner, place, queue, connection.pid):
                self._wakeups.note_unwatched()
            return step
        return None

    def _call(
        self,
        owner: str,
        outcomes: Sequence[Outcome],
        places: Sequence[int],
        queues: Sequence[str],
        lease: float | None,
    ) -> Step:
        self._found_free = ()
        done = [outcome.claim for outcome in outcomes if outcome.is_plainly_done]
        others = None
        if len(done) < len(outcomes):
            others = as_json([outcome for outcome in outcomes if not outcome.is_plainly_done])
        *rows, last = self._client.run(
            _STEP,
            *(owner, lease, [claim.id for claim in done], [claim.place for claim in done]),
            *([claim.attempt for claim in done], others, list(places), list(queues)),
            *(*self._bookmarks.begin(queues), bool(places) and self._wakeups.are_watched),
            flows_of(outcomes) or None,
            often=True,
        )
        claims = [Claim(*row) for row in rows]
        if len(claims) > 1:
            order = {place: nth for nth, place in enumerate(places)}
            claims.sort(key=lambda claim: order[claim.place])
        if places and len(claims) == len(places):
            self._wakeups.note_unwatched()
        elif len(places) == 1:
            self._found_free = (self._client.connection, owner, places[0])
        if last[1] is None:
            return Step(claims, last[-2])
        wait, held_back, cancelled, due_flows, met_a_gate = _decode_rest(last[1])
        if met_a_gate:  # A swap would pass over gated jobs.
            self._bookmarks.forget()
        return Step(claims, last[-2], float(wait), held_back, cancelled, due_flows)


def as_json(outcomes: Sequence[Outcome]) -> Json:
    return Json.of([_fields_of(outcome, outcome.claim) for outcome in outcomes])


def _fields_of(outcome: Outcome, claim: Claim) -> dict[str, object]:
    fields: dict[str, object] = {"id": claim.id, "place": claim.place, "attempt": claim.attempt}
    fields |= {"spent": claim.spent, "crashes": claim.crashes, "bounces": claim.bounces}
    fields |= {"kind": outcome.kind, "record": outcome.record}
    if job := outcome.renewed:  # Version 1 of the schema reads only the payload.
        return fields | {"kind": "again", "delay": 0, "payload": job.payload, "renewed": job}
    if outcome.kind == "again":
        return fields | {"delay": outcome.delay, "payload": claim.payload}
    if outcome.kind == "failed":
        fields["payload"] = claim.payload
    fields |= {"error": outcome.error.encode(), "traceback": outcome.traceback.encode()}
    return fields | {"result": outcome.result, "keep": outcome.keep_result}
