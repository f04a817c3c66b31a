"""Giving a retried job the options that its code has today.

Only a worker knows that code. It stores them before the job runs, so that limits apply to the job,
and a supervisor goes by them if the worker dies.
"""

import msgspec
from msgspec.structs import replace

from tickd.app.limits import key_value, limited
from tickd.app.own_options import with_own_options
from tickd.app.payload import payload_for
from tickd.app.registry import Registered
from tickd.model.config import Pool
from tickd.model.errors import describe
from tickd.model.job import Claim, NewJob, Outcome, Payload
from tickd.model.job_outcomes import after_unknown

_FROM_OPTIONS = (
    *("tries", "backoff", "backoff_up_to", "retry_on", "max_crashes", "timeout", "retry_until"),
    *("expires", "expires_at", "keep_result", "has_rate"),
)


def renewal(job: Registered, claim: Claim, payload: Payload, pool: Pool) -> Outcome:
    try:
        return Outcome(claim, "returned", renewed=_renewed(job, claim, payload))
    except Exception as error:  # A key decodes the arguments, which runs the app's validators.
        return after_unknown(claim, payload, pool, describe(error))


def _renewed(job: Registered, claim: Claim, old: Payload) -> NewJob:
    options = replace(with_own_options(job._options, old.own), debounce=0.0)
    new = payload_for(job.name, options, old.own, delay=0.0, template=False)
    fields = {name: getattr(new, name) for name in _FROM_OPTIONS}
    payload = replace(old, v=max(old.v, new.v), afresh=False, alone=False, **fields)
    key = ""
    if options.key:
        key = key_value(options.key, job.name, job._signature().by_name(old.args, old.kwargs))
    plain = NewJob(claim.id, options.queue, msgspec.json.encode(payload), width=options.concurrency)
    gated = limited(plain, job.name, key, options.rate, debounce=0.0)
    return replace(gated, flow=claim.flow, hidden=gated.hidden or bool(claim.flow))
