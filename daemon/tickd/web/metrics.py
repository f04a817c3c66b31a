"""`/metrics` and `/healthz`. Every value is read at the scrape, so this process keeps none."""

import time
from collections.abc import Iterator
from contextlib import suppress

from flask import Flask, Response
from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    Metric,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector

from tickd.model.errors import StoreError
from tickd.model.job_stats import Report
from tickd.model.run import Summary
from tickd.operations import job_stats
from tickd.operations.alerts import has_failed
from tickd.operations.history import HistoryReader
from tickd.operations.queues import Queue, queues
from tickd.operations.status import InstallationStatus, local_status, read_status
from tickd.web.site import Site

_QUANTILES_OVER = 3600


def add_routes(app: Flask, site: Site) -> None:
    @app.get("/metrics")
    def metrics() -> Response:
        text = generate_latest(_Scrape(site))
        return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")

    @app.get("/healthz")
    def healthz() -> Response:
        """It needs no token, so it names no cause. A store's outage is no reason to restart."""
        status = InstallationStatus()
        with suppress(Exception):
            status = local_status(site)
            if not status.alive and site.location.shared:
                status = read_status(site)
        if status.stores_work:
            text = "ok" if status.alive else "no supervisor"
        else:
            text = "store unavailable"
        return Response(f"{text}\n", 200 if status.alive else 503, mimetype="text/plain")


class _Scrape(Collector):
    def __init__(self, site: Site) -> None:
        self._site = site

    def collect(self) -> Iterator[Metric]:
        """A figure that cannot be known is left out: Prometheus would take any other as true."""
        site, status = self._site, read_status(self._site)
        history, found = HistoryReader(site, status.store_error), None
        with suppress(StoreError):
            found = queues(site) if status.readable else None
        summaries, nothing = history.summaries(), Summary()
        cut_off = site.location.shared and bool(history.store_error)
        up = found is not None and status.stores_work and not cut_off
        yield GaugeMetricFamily("tickd_store_up", "Whether every store reads and writes.", up)
        yield from _of_status(status)
        yield from _of_queues(found or [])
        with suppress(StoreError):
            if found is not None:
                yield from _of_jobs(
                    job_stats.total(site), job_stats.recent(site, _QUANTILES_OVER).total()
                )
        if not cut_off:
            yield from _of_supervisors(status)
            tasks = site.config().tasks
            yield from _of_tasks({task.name: summaries.get(task.name, nothing) for task in tasks})


def _of_status(status: InstallationStatus) -> Iterator[Metric]:
    yield GaugeMetricFamily("tickd_problems", "Problems that status shows.", len(status.problems))
    if status.readable:
        down = status.flags.down
        yield GaugeMetricFamily("tickd_paused", "Whether all work is paused.", status.paused)
        yield GaugeMetricFamily("tickd_maintenance", "Whether maintenance is on.", down)


def _of_supervisors(status: InstallationStatus) -> Iterator[Metric]:
    yield GaugeMetricFamily("tickd_supervisors", "Supervisors that are alive.", len(status.alive))
    heartbeats = GaugeMetricFamily(
        "tickd_supervisor_heartbeat_timestamp_seconds",
        "When the supervisor was last heard of.",
        labels=["host", "role", "supervisor"],
    )
    for heartbeat, age, _ in (*status.alive, *status.silent):
        if heartbeat.mode.long_lived:
            heartbeats.add_metric([heartbeat.host, heartbeat.role, heartbeat.id], time.time() - age)
    yield heartbeats


def _of_tasks(summaries: dict[str, Summary]) -> Iterator[Metric]:
    def gauge(name: str, meaning: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"tickd_task_{name}", meaning, labels=["task"])

    success = gauge("last_success_timestamp_seconds", "When it last succeeded; 0 if never.")
    failing = gauge("failing", "Whether its last run ended badly.")
    duration = gauge("last_duration_seconds", "How long its last run took.")
    lateness = gauge("lateness_seconds", "From its last run's slot to that run's start.")
    runs = CounterMetricFamily("tickd_task_runs", "Slots, by result.", labels=["task", "status"])
    for task, summary in summaries.items():
        success.add_metric([task], summary.last_success or 0)
        for status, count in summary.counts.items():
            runs.add_metric([task, status], count)
        if last := summary.last_run:
            failing.add_metric([task], has_failed(last))
            if last.duration is not None:
                duration.add_metric([task], last.duration)
            if last.started_at and last.cause != "follows":
                lateness.add_metric([task], max(0.0, last.started_at - last.due))
    yield from (success, failing, duration, lateness, runs)


def _of_queues(found: list[Queue]) -> Iterator[Metric]:
    for kind, name, field, meaning in (
        (GaugeMetricFamily, "depth", "ready", "Jobs that are ready to run."),
        (GaugeMetricFamily, "delayed", "delayed", "Jobs that are not due yet."),
        (GaugeMetricFamily, "running", "running", "Jobs that a worker holds."),
        (
            GaugeMetricFamily,
            "oldest_wait_seconds",
            "oldest_wait",
            "The longest wait of a ready job.",
        ),
        (GaugeMetricFamily, "failed_jobs", "failed", "Failed jobs that are kept."),
        (CounterMetricFamily, "processed", "processed_total", "Jobs that have succeeded."),
        (CounterMetricFamily, "failed", "failed_total", "Jobs that have failed for good."),
    ):
        family = kind(f"tickd_queue_{name}", meaning, labels=["queue", "store"])
        for store, stats, _ in found:
            family.add_metric([stats.name, store], getattr(stats, field))
        yield family


def _of_jobs(total: Report, recent: Report) -> Iterator[Metric]:
    """The label is not `job`, which Prometheus sets itself."""
    for name, field, meaning in (
        ("processed", "done", "Jobs that have succeeded."),
        ("failed", "failed", "Jobs that have failed for good."),
        ("retried", "retried", "Attempts that failed, and left another to come."),
    ):
        counter = CounterMetricFamily(f"tickd_job_{name}", meaning, labels=["name"])
        for job, stats in total.jobs.items():
            counter.add_metric([job], getattr(stats, field))
        yield counter
    for name, field, meaning in (
        ("wait", "waits", "From being due to being started."),
        ("run", "runs", "How long an attempt took."),
    ):
        summary = SummaryMetricFamily(f"tickd_job_{name}_seconds", meaning, labels=["name"])
        for job, stats in total.jobs.items():
            summary.add_metric([job], getattr(stats, field).count, getattr(stats, field).total)
            for share in (0.5, 0.95):
                if value := getattr(recent.of(job), field).quantile(share):
                    summary.add_sample(summary.name, {"name": job, "quantile": str(share)}, value)
        yield summary
