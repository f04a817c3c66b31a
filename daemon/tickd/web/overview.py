"""The first page: what is wrong, and then every task over time."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import urlencode

from flask import Flask, render_template

from tickd.model.config import Config
from tickd.model.run import Record, Summary
from tickd.model.task import Task
from tickd.model.text import plural
from tickd.operations.alerts import Alert, findings
from tickd.operations.history import HistoryReader
from tickd.operations.schedule import next_slot
from tickd.operations.status import NO_SUPERVISOR, InstallationStatus, pause_notes, read_status
from tickd.timing.schedule import schedule_of
from tickd.web import charts
from tickd.web.filters import task_url
from tickd.web.query import SIZE, SPANS, text_field, wanted_page, wanted_span
from tickd.web.site import Site

_RECORDS_IN_A_ROW = 360
_FAILING_SHOWN = 8


class Trouble(NamedTuple):
    """A line in the list of what is wrong."""

    text: str
    subject: str = ""
    link: str = ""
    at: float | None = None


class Row(NamedTuple):
    task: Task
    last: Record | None
    next: float | None
    past: list[charts.RunMarker]
    coming: list[tuple[float, float]]


def add_routes(app: Flask, site: Site) -> None:
    @app.get("/")
    def overview() -> str:
        config, page, status = site.config(), wanted_page(), read_status(site)
        history, search = HistoryReader(site, status.read_error), text_field("q")
        summaries = history.summaries()
        problems, alerts = findings(site, status, summaries)
        failing = {alert.name for alert in alerts if alert.kind == "task"}
        tasks = [task for task in config.tasks if not search or _matches(task, search.lower())]
        tasks.sort(key=lambda task: task.name not in failing)
        span = charts.Span.around(time.time(), wanted_span())
        shown = tasks[page.offset :][:SIZE]
        rows = [_row(task, config, status, history, summaries, span) for task in shown]
        return render_template(
            "overview.html",
            status=status,
            troubles=[
                *_of_supervisors(status, problems),
                *_of_history(site, history, status),
                *_of_alerts(alerts),
            ],
            rows=rows,
            running={run.task for found in status.supervisors for run in found.heartbeat.running},
            total=len(tasks),
            more=len(tasks) > page.offset + SIZE,
            page=page,
            search=search,
            span=span,
            ticks=span.ticks(config.settings.timezone),
            spans=SPANS,
        )


def gaps_in(history: HistoryReader, status: InstallationStatus) -> str:
    """What the history that has been read lacks, and why."""
    if history.store_error:
        return (
            f"The store is unavailable, so only this host's runs are shown: {history.store_error}"
        )
    if status.store_error:
        return f"Other hosts' latest runs may be missing: {status.store_error}"
    return ""


def _matches(task: Task, word: str) -> bool:
    return word in f"{task.name}\n{task.description}\n{task.action}".lower()


def _row(
    task: Task,
    config: Config,
    status: InstallationStatus,
    history: HistoryReader,
    summaries: Mapping[str, Summary],
    span: charts.Span,
) -> Row:
    slot = None if status.holds_back(task) else next_slot(config, task, span.now)
    coming = (
        charts.coming_markers(schedule_of(task, config.settings.timezone), span) if slot else []
    )
    summary = summaries.get(task.name)
    records = history.records(task.name, _RECORDS_IN_A_ROW) if summary else []
    return Row(
        task,
        summary.last_run if summary else None,
        slot,
        charts.past_markers(records, span),
        coming,
    )


def _of_supervisors(status: InstallationStatus, problems: Sequence[str]) -> Iterator[Trouble]:
    if status.has_no_supervisor:
        yield Trouble(NO_SUPERVISOR)
    yield from map(Trouble, [*pause_notes(status), *map(_as_sentence, problems)])


def _of_history(
    site: Site, history: HistoryReader, status: InstallationStatus
) -> Iterator[Trouble]:
    if site.location.shared and (gaps := gaps_in(history, status)):
        yield Trouble(gaps.removesuffix(f": {status.store_error}"))


def _of_alerts(alerts: Sequence[Alert]) -> Iterator[Trouble]:
    yield from (Trouble(_as_sentence(alert.text)) for alert in alerts if not alert.name)
    tasks = [alert for alert in alerts if alert.kind == "task"]
    for _, name, text, at in tasks[:_FAILING_SHOWN]:
        yield Trouble(text, name, task_url(name), at)
    if hidden := len(tasks[_FAILING_SHOWN:]):
        yield Trouble(f"And {plural(hidden, 'more failing task')}, listed first below.")
    for kind, name, text, _ in alerts:
        if kind == "failed_jobs":
            yield Trouble(f"in the queue {name}", text, f"/failed?{urlencode({'queue': name})}")
        elif kind == "queue":
            yield Trouble(text, f"Queue {name}", "/queues")


def _as_sentence(text: str) -> str:
    """A text that starts with a host's name or a path keeps its case."""
    return text[0].upper() + text[1:] if text.startswith(("the ", "a ", "queue ", "job ")) else text
