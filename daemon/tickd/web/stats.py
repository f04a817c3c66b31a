"""For each job name: how many ran and failed, and how long they waited and took."""

import time
from typing import NamedTuple

from flask import Flask, render_template

from tickd.model.job_stats import JobStats
from tickd.operations import job_stats
from tickd.stores.job_stats import Recent
from tickd.web.charts import Bar, even_bars
from tickd.web.query import SPANS, page_of, text_field, wanted_page, wanted_span
from tickd.web.site import Site


class Charts(NamedTuple):
    attempts: list[Bar]
    failures: list[Bar]
    waits: list[Bar]
    runs: list[Bar]


def add_routes(app: Flask, site: Site) -> None:
    @app.get("/stats")
    def stats() -> str:
        recent, charted = job_stats.recent(site, wanted_span()), text_field("charts")
        total = recent.total()
        busiest = sorted(total.jobs.items(), key=lambda item: (-item[1].attempts, item[0]))
        rows, page, more = page_of(busiest, wanted_page())
        return render_template(
            "stats.html",
            rows=rows,
            minutes=(time.time() - total.start) / 60,
            charted=charted,
            bars=_charts(recent, charted),
            page=page,
            more=more,
            spans=SPANS,
        )


def _charts(recent: Recent, job: str) -> Charts:
    periods = [report.jobs.get(job) or JobStats.empty() for report in recent.reports]
    minutes = recent.period / 60
    return Charts(
        even_bars([each.attempts / minutes for each in periods]),
        even_bars([(each.failed + each.retried) / minutes for each in periods]),
        even_bars([each.waits.quantile(0.95) or 0 for each in periods]),
        even_bars([each.runs.quantile(0.95) or 0 for each in periods]),
    )
