"""Sentry and OpenTelemetry, set up by the app as usual, with transports that write to a file."""

import json

import pytest

from support.waiting import until

ONE_OR_MANY = pytest.mark.parametrize("concurrency", [1, 20])
SENTRY = """
import asyncio, ctypes, json, sentry_sdk
from sentry_sdk.transport import Transport

class ToFile(Transport):
    def capture_envelope(self, envelope):
        for item in envelope.items:
            if item.type in ("event", "transaction", "span"):
                note(item.type, item.payload.get_bytes().decode())

sentry_sdk.init("http://key@127.0.0.1:1/1", transport=ToFile, traces_sample_rate=1.0)

def begin(n):
    if n % 2:
        sentry_sdk.set_user({"id": n})
    sentry_sdk.add_breadcrumb(message=f"crumb {n}")

@job
def plain(n):
    begin(n)
    time.sleep(0.01)
    raise ValueError(n)

@job
async def awaits(n):
    begin(n)
    await asyncio.sleep(0.01)
    raise ValueError(n)

@job(timeout=0.1)
async def slow(): await asyncio.sleep(600)

@job
def gives_up(): current_job().fail("no such account")

@job(max_crashes=1)
def crashes(): ctypes.string_at(0)

@job
def fine(): ...

def request(work):
    with sentry_sdk.isolation_scope():
        old = hasattr(sentry_sdk, "start_transaction")
        with (sentry_sdk.start_transaction if old else sentry_sdk.start_span)(name="request"):
            work()
            return sentry_sdk.get_traceparent().split("-")[0]
"""
OPEN_TELEMETRY = """
import asyncio
from opentelemetry import baggage, context, trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

class ToFile(InMemorySpanExporter):
    def export(self, spans):
        for span in spans:
            note("spans", span.to_json(indent=None))
        return super().export(spans)

trace.set_tracer_provider(provider := TracerProvider())
provider.add_span_processor(BatchSpanProcessor(ToFile()))
tracer = trace.get_tracer("app")

@job
def plain(n):
    with tracer.start_as_current_span(f"inner plain {baggage.get_baggage('n')}"):
        time.sleep(0.01)
    1 / n

@job
async def awaits(n):
    with tracer.start_as_current_span(f"inner awaits {baggage.get_baggage('n')}"):
        await asyncio.sleep(0.01)
    1 / n
"""


def read(project, file):
    return [json.loads(line) for line in project.lines(file)]


def work(project, concurrency):
    log = project.tickd("work", "--concurrency", concurrency, "--stop-when-empty").stderr
    assert "telemetry failed" not in log


@ONE_OR_MANY
def test_each_failure_reaches_sentry_in_a_scope_of_its_own(project, concurrency):
    project.app(SENTRY)
    project.dispatch(
        "for n in range(20): note('traces', request(lambda: (plain, awaits)[n // 10].dispatch(n)))"
    )
    work(project, concurrency)
    events = {int(e["exception"]["values"][0]["value"]): e for e in read(project, "event")}
    assert len(project.lines("event")) == len(events) == 20
    for n, trace_id in enumerate(project.lines("traces")):
        event = events[n]
        assert event.get("user", {}).get("id") == (n if n % 2 else None)
        assert [crumb["message"] for crumb in event["breadcrumbs"]["values"]] == [f"crumb {n}"]
        assert event["contexts"]["trace"]["trace_id"] == trace_id
        assert (
            event["transaction"]
            == event["tags"]["job.name"]
            == f"app.{'plain' if n < 10 else 'awaits'}"
        )


@ONE_OR_MANY
def test_so_do_the_failures_that_raise_nothing_and_a_success_is_only_a_span(project, concurrency):
    project.app(SENTRY, f"[workers.default]\nconcurrency = {concurrency}")
    project.dispatch("fine.dispatch(); slow.dispatch(); gives_up.dispatch()")
    work(project, concurrency)
    project.dispatch("crashes.dispatch()")
    project.start()
    until(lambda: len(project.lines("event")) == 3)
    said = {e["tags"]["job.name"]: json.dumps(e) for e in read(project, "event")}
    assert "JobTimeout" in said["app.slow"] and "no such account" in said["app.gives_up"]
    assert "SIGSEGV" in said["app.crashes"]
    assert any("app.fine" in line for line in project.lines("transaction") + project.lines("span"))


@ONE_OR_MANY
def test_each_job_has_a_span_under_its_request(project, concurrency):
    project.app(OPEN_TELEMETRY)
    project.dispatch(
        "for n in range(10):",
        "    context.attach(baggage.set_baggage('n', str(n)))",
        "    with tracer.start_as_current_span(f'request {n}'):",
        "        plain.dispatch(n); asyncio.run(awaits.adispatch(n))",
    )
    work(project, concurrency)
    spans = read(project, "spans")
    by_id = {span["context"]["span_id"]: span for span in spans}
    inner = [span for span in spans if span["name"].startswith("inner")]
    assert (len(inner), len(spans)) == (20, 50)
    for span in inner:
        _, kind, n = span["name"].split()
        job = by_id[span["parent_id"]]
        assert (job["name"], job["kind"]) == (f"app.{kind}", "SpanKind.CONSUMER")
        assert by_id[job["parent_id"]]["name"] == f"request {n}"
        assert job["status"]["status_code"] == ("ERROR" if n == "0" else "UNSET")
        assert [event["name"] for event in job["events"]] == ["exception"] * (n == "0")
        assert job["attributes"]["messaging.operation.name"] == "process"
        assert job["attributes"].get("error.type") == ("ZeroDivisionError" if n == "0" else None)


def test_a_failure_that_also_goes_to_logging_is_one_event(project):
    handlers = """
import logging
from sentry_sdk.integrations.logging import EventHandler
logging.basicConfig(handlers=[logging.FileHandler("app.log"), EventHandler()])
"""
    project.app(SENTRY + handlers)
    project.dispatch("gives_up.dispatch()")
    work(project, 1)
    assert len(project.lines("event")) == len(project.lines("app.log")) == 1


def test_an_app_without_them_loads_neither(project):
    project.app("@job\ndef f(): note('ran', {'sentry_sdk', 'opentelemetry'} & {*sys.modules})")
    project.dispatch("f.dispatch(); f()")
    work(project, 2)
    assert project.lines("ran") == ["set()"] * 2


@ONE_OR_MANY
def test_the_workers_frames_send_sentry_no_secret(project, concurrency):
    jobs = "@job\ndef login(password): 1 / 0\n@job\ndef quits(_): current_job().fail('no')"
    project.app(SENTRY + jobs)
    project.dispatch("login.dispatch('hunter' + '2'); quits.dispatch('hunter' + '2')")
    project.tickd("work", "--concurrency", concurrency, "--stop-when-empty", "--env", "A=hunter2")
    events = read(project, "event")
    for event in events:
        for value in event.get("exception", {}).get("values", ()):
            del value["stacktrace"]["frames"][-1]  # The job's own is the app's matter.
    assert len(events) == 2 and "hunter2" not in json.dumps(events)
