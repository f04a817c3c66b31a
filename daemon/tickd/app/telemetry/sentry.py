"""Sentry's SDK, from version 2. tickd adds no arguments, since they may be secret."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import sentry_sdk

from tickd.app.telemetry import JobFacts

_sdk: Any = sentry_sdk  # Its major versions have different functions.
_IS_VERSION_2 = hasattr(_sdk, "start_transaction")
_OPERATION = "queue.process"


def is_set_up() -> bool:
    return hasattr(_sdk, "isolation_scope") and bool(_sdk.is_initialized())


def current_headers() -> dict[str, str]:
    headers = {"sentry-trace": _sdk.get_traceparent(), "baggage": _sdk.get_baggage()}
    return {name: value for name, value in headers.items() if value}


def start(
    job: JobFacts, headers: dict[str, str], stack: ExitStack
) -> Callable[[str, BaseException | None], None]:
    scope = stack.enter_context(_sdk.isolation_scope())
    scope.clear_breadcrumbs()
    for name in ("name", "id", "queue", "attempt"):
        scope.set_tag(f"job.{name}", str(getattr(job, name)))
    facts = {
        "messaging.system": "tickd",
        "messaging.destination.name": job.queue,
        "messaging.message.id": job.id,
        "messaging.message.retry.count": job.attempt - 1,
    }
    streams = _sdk.get_client().options.get("trace_lifecycle") == "stream"
    begin = _transaction if _IS_VERSION_2 and not streams else _segment
    mark_failed = begin(job.name, headers, facts, stack)

    def report(error: str, exception: BaseException | None) -> None:
        mark_failed()
        if exception is None:
            _sdk.capture_message(f"{job.name}: {error}", "error")
        else:
            how = {"mechanism": {"type": "tickd", "handled": False}}
            if _IS_VERSION_2:
                how["client_options"] = _sdk.get_client().options
            _sdk.capture_event(*_sdk.utils.event_from_exception(exception, **how))

    return report


def _transaction(
    name: str, headers: dict[str, str], facts: dict[str, object], stack: ExitStack
) -> Callable[[], None]:
    transaction = _sdk.continue_trace(headers, op=_OPERATION, name=name, source="task")
    transaction.set_status("ok")
    for key, value in facts.items():
        transaction.set_data(key, value)
    stack.enter_context(_sdk.start_transaction(transaction))
    return lambda: transaction.set_status("internal_error")


def _segment(
    name: str, headers: dict[str, str], facts: dict[str, object], stack: ExitStack
) -> Callable[[], None]:
    _sdk.traces.continue_trace(headers)
    attributes = facts | {"sentry.op": _OPERATION, "sentry.segment.name.source": "task"}
    span = _sdk.traces.start_span(name=name, attributes=attributes, parent_span=None)
    stack.enter_context(span)
    _sdk.set_transaction_name(name, "task")
    return lambda: setattr(span, "status", "error")
