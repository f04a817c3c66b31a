"""One more run for a unique job whose twin was running at a commit, and may have missed its rows.

The follow-up waits under a key of its own. It never runs: once the twin has stopped, a worker
pushes the job under the real key, so that no two runs overlap.
"""

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from tickd.app.connection import Destination
from tickd.model.errors import StoreError, describe
from tickd.model.ids import new_id
from tickd.model.job import Claim, NewJob, Outcome, Payload
from tickd.model.job_outcomes import failed
from tickd.stores.contract import Jobs, Lookup

KEEP_ALIAS = 7 * 86400.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_decode_fields = msgspec.json.Decoder(dict[str, Raw]).decode


class _Follows(Struct):
    twin: str
    job: NewJob
    """Without its payload, which is the follow-up's own."""


def push_follow_up(store: Destination, job: NewJob, twin: str) -> str:
    """Returns the id of the job that will see the commit. The twin may have ended just now."""
    found = store.lookup.find(twin)
    if found and found.state in ("ready", "delayed"):
        return twin
    follows = _Follows(twin, replace(job, id=new_id(), payload=b"", delay=0.0))
    payload = msgspec.json.encode(_decode_fields(job.payload) | {"follows": follows})
    return store.jobs.push([NewJob(job.id, job.queue, payload, job.delay, f"after:{twin}")])[0]


def hand_over(claim: Claim, payload: Payload, jobs: Jobs, lookup: Lookup) -> Outcome:
    """What a worker does with a follow-up. It is safe to repeat."""
    fields = _decode_fields(claim.payload)
    try:
        follows = msgspec.json.decode(fields.pop("follows"), type=_Follows)
    except msgspec.DecodeError as error:
        return failed(claim, payload, f"the stored payload cannot be decoded: {error}")
    pause = min(_FIRST_PAUSE * 1.5 ** min(claim.attempt, 20), _LONGEST_PAUSE)
    try:
        if (twin := lookup.find(follows.twin)) and twin.state == "running":
            return Outcome(claim, "again", pause)
        job = replace(follows.job, payload=msgspec.json.encode(fields))
        (survivor,) = jobs.push([job], token=job.id)
        lookup.alias({claim.id: survivor}, payload.keep_result + KEEP_ALIAS)
    except StoreError as error:
        return Outcome(claim, "again", pause, describe(error))
    return Outcome(claim, "delivered")
