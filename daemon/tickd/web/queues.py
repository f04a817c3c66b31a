"""Queues, workers and inlets."""

import time

from flask import Flask, render_template

from tickd.model.errors import StoreError
from tickd.model.text import redact
from tickd.operations import queues as operations
from tickd.operations.status import read_status
from tickd.web.charts import Bar, queue_bars
from tickd.web.query import SPANS, text_field, wanted_span
from tickd.web.site import Site


def add_routes(app: Flask, site: Site) -> None:
    @app.get("/queues")
    def queues() -> str:
        status, seconds, charted = read_status(site), wanted_span(), text_field("charts")
        if not status.readable:
            raise StoreError(status.store_error)
        return render_template(
            "queues.html",
            status=status,
            queues=operations.queues(site),
            served=operations.worked_on(site, status),
            several_stores=len(site.job_stores()) > 1,
            charted=charted,
            bars=_bars_by_store(site, charted, seconds) if charted else {},
            spans=[name for name, length in SPANS.items() if length >= 3600],
        )


def _bars_by_store(site: Site, queue: str, seconds: int) -> dict[str, list[list[Bar]]]:
    now = time.time()
    return {
        redact(url): queue_bars(store.jobs.samples(seconds), queue, now - seconds, now)
        for url, store in site.job_stores().items()
    }
