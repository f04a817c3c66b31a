"""OpenTelemetry: a consumer span for each attempt, in the trace of the dispatching request."""

import os
from collections.abc import Callable
from contextlib import ExitStack

from opentelemetry import context, trace

from tickd.app.telemetry import JobFacts
from tickd.model.version import VERSION

_PROVIDER_IS_NAMED = "OTEL_PYTHON_TRACER_PROVIDER" in os.environ


def is_set_up() -> bool:
    """Many libraries import the API, which does nothing until the app gives it a provider."""
    if vars(trace).get("_TRACER_PROVIDER", "unknown") is None and not _PROVIDER_IS_NAMED:
        return False  # The public way reads the environment, which is slow for each job.
    provider = trace.get_tracer_provider()
    return not isinstance(provider, trace.ProxyTracerProvider | trace.NoOpTracerProvider)


def current_headers() -> dict[str, str]:
    from opentelemetry import propagate

    headers: dict[str, str] = {}
    propagate.inject(headers)
    return headers


def start(
    job: JobFacts, headers: dict[str, str], stack: ExitStack
) -> Callable[[str, BaseException | None], None]:
    from opentelemetry import propagate

    dispatcher = propagate.extract(headers, context.Context())
    stack.callback(context.detach, context.attach(dispatcher))
    parent = trace.get_current_span(dispatcher).get_span_context()
    manager = trace.get_tracer("tickd", VERSION).start_as_current_span(
        job.name,
        kind=trace.SpanKind.CONSUMER,
        links=[trace.Link(parent)] if parent.is_valid else [],
        attributes={
            "messaging.system": "tickd",
            "messaging.operation.name": "process",
            "messaging.operation.type": "process",
            "messaging.destination.name": job.queue,
            "messaging.message.id": job.id,
            "tickd.attempt": job.attempt,
        },
    )
    span = stack.enter_context(manager)

    def report(error: str, exception: BaseException | None) -> None:
        span.set_status(trace.StatusCode.ERROR, error)
        span.set_attribute("error.type", _error_type(exception))
        if exception is not None:
            span.record_exception(exception)

    return report


def _error_type(exception: BaseException | None) -> str:
    """The conventions ask for the class's full name, and have `_OTHER` for any other failure."""
    if exception is None:
        return "_OTHER"
    return f"{type(exception).__module__}.{type(exception).__qualname__}".removeprefix("builtins.")
