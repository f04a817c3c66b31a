"""Queues, workers and failed jobs."""

import time

from flask import Flask, abort, render_template

from tickd.model.errors import StoreError, TickdError
from tickd.model.text import redact
from tickd.operations import queues as operations
from tickd.operations.status import read_status
from tickd.web.charts import queue_bars
from tickd.web.overview import SPANS, wanted_span
from tickd.web.paging import SIZE, wanted_page
from tickd.web.site import Site


def add_routes(app: Flask, site: Site) -> None:
    @app.get("/queues")
    def queues() -> str:
        status, page, seconds, now = (
            read_status(site),
            wanted_page(),
            wanted_span("1h"),
            time.time(),
        )
        if not status.readable:
            raise StoreError(status.store_error)
        samples = {redact(url): s.jobs.samples(seconds) for url, s in site.job_stores().items()}
        failed = operations.failed_jobs(site, limit=SIZE + 1, offset=page.offset)
        return render_template(
            "queues.html",
            status=status,
            queues=[
                (queue, queue_bars(samples[queue.store], queue.stats.name, now - seconds, now))
                for queue in operations.queues(site)
            ],
            served=operations.worked_on(site, status),
            several_stores=len(samples) > 1,
            failed=failed[:SIZE],
            more=len(failed) > SIZE,
            zone=site.config().settings.timezone,
            page=page,
            spans=[name for name, length in SPANS.items() if length >= 3600],
        )

    @app.get("/failed/<job_id>")
    def failed(job_id: str) -> str:
        try:
            job = operations.failed_job(site, job_id)
        except StoreError:
            raise
        except TickdError:
            abort(404, "There is no such failed job. It may have been retried or forgotten.")
        return render_template("failed.html", job=job, zone=site.config().settings.timezone)
