"""A job's options, as its payload carries them."""

import time
from datetime import datetime

from msgspec import Raw

from tickd.app import telemetry
from tickd.app.options import Exponential, Options
from tickd.model.job import PAYLOAD_VERSION, PLAIN_PAYLOAD, Payload


def payload_for(name: str, options: Options, own: Raw, delay: float, template: bool) -> Payload:
    """The payload without its arguments. In a template, times stay relative."""
    payload = Payload(
        PLAIN_PAYLOAD,
        name,
        tries=options.tries,
        max_crashes=options.max_crashes,
        timeout=options.timeout,
        trace=None if template else telemetry.current_trace(),
        headers=options.headers or None,
        retry_on=options.retry_on,
        has_rate=options.rate is not None,
        own=own,
    )
    if options.keep_result:  # msgspec would write out any 0.0 but the default itself.
        payload.keep_result = options.keep_result
    delay += options.debounce
    if isinstance(options.backoff, Exponential):
        payload.backoff, payload.backoff_up_to = (options.backoff._first,), options.backoff._up_to
    else:
        payload.backoff = options.backoff
    if isinstance(options.retry_until, datetime):
        payload.retry_until = options.retry_until.timestamp()
    elif options.retry_until and template:
        payload.retry_for = delay + options.retry_until
    elif options.retry_until:
        payload.retry_until = time.time() + delay + options.retry_until
    if isinstance(options.expires, datetime):
        payload.expires_at = options.expires.timestamp()
    elif options.expires:
        payload.expires = options.expires
        payload.expires_at = None if template else time.time() + delay + options.expires
    if options.expires or payload.backoff_up_to or options.retry_on is not None:
        payload.v = PAYLOAD_VERSION
    return payload
