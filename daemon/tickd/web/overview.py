"""The first page: what is wrong, and then every task over time."""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from flask import Flask, abort, render_template, request

from tickd.model.config import Config
from tickd.model.errors import StoreError
from tickd.model.run import FAILURES, Record, Summary
from tickd.model.task import Task
from tickd.model.text import plural
from tickd.model.units import format_duration
from tickd.operations.history import HistoryReader
from tickd.operations.queues import queues, worked_on
from tickd.operations.schedule import next_slot
from tickd.operations.status import NO_SUPERVISOR, InstallationStatus, pause_notes, read_status
from tickd.timing.schedule import schedule_of
from tickd.web import charts
from tickd.web.filters import task_url
from tickd.web.paging import SIZE, wanted_page
from tickd.web.site import Site

SPANS = {"5m": 300, "1h": 3600, "6h": 6 * 3600, "24h": 24 * 3600}

_LONG_WAIT = 60.0
_RECORDS_IN_A_ROW = 360
_FAILING_SHOWN = 8


class Alert(NamedTuple):
    subject: str
    text: str = ""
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
        history, search = HistoryReader(site, status.read_error), request.args.get("q", "").strip()
        summaries = history.summaries()
        failing = _failing(config, summaries)
        tasks = [task for task in config.tasks if not search or _matches(task, search.lower())]
        tasks.sort(key=lambda task: task.name not in failing)
        span = charts.Span.around(time.time(), wanted_span("1h"))
        rows = [_row(t, config, history, summaries, span) for t in tasks[page.offset :][:SIZE]]
        return render_template(
            "overview.html",
            status=status,
            alerts=[
                *_of_supervisors(site, status),
                *_of_history(site, history, status),
                *_of_tasks(failing),
                *_of_queues(site, status),
            ],
            rows=rows,
            running={run.task for found in status.supervisors for run in found.heartbeat.running},
            total=len(tasks),
            more=len(tasks) > page.offset + SIZE,
            zone=config.settings.timezone,
            page=page,
            search=search,
            span=span,
            spans=SPANS,
        )


def wanted_span(default: str) -> int:
    if (name := request.args.get("span", default)) not in SPANS:
        abort(400, f"The span must be one of {', '.join(SPANS)}.")
    return SPANS[name]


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


def _failing(config: Config, summaries: Mapping[str, Summary]) -> dict[str, Record]:
    last_runs = (summaries[t.name].last_run for t in config.tasks if t.name in summaries)
    return {run.task: run for run in last_runs if run and run.status in {*FAILURES, "lost"}}


def _row(
    task: Task,
    config: Config,
    history: HistoryReader,
    summaries: Mapping[str, Summary],
    span: charts.Span,
) -> Row:
    slot = next_slot(config, task, span.now)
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


def _of_supervisors(site: Site, status: InstallationStatus) -> Iterator[Alert]:
    if status.has_no_supervisor:
        yield Alert("", NO_SUPERVISOR)
    yield from (Alert("", note) for note in pause_notes(status))
    for problem in status.problems:
        yield Alert("", problem[0].upper() + problem[1:] if problem.startswith("the ") else problem)
    if site.config_error and not any(site.config_error in problem for problem in status.problems):
        yield Alert("The configuration cannot be read", site.config_error)


def _of_history(site: Site, history: HistoryReader, status: InstallationStatus) -> Iterator[Alert]:
    if site.location.shared and (gaps := gaps_in(history, status)):
        yield Alert("", gaps.removesuffix(f": {status.store_error}"))


def _of_tasks(failing: Mapping[str, Record]) -> Iterator[Alert]:
    newest = sorted(failing.values(), key=lambda run: run.ended_at, reverse=True)
    for run in newest[:_FAILING_SHOWN]:
        why = run.detail or f"it exited with {run.exit_code}"
        yield Alert(run.task, f"{run.status}: {why}", task_url(run.task), run.ended_at)
    if hidden := len(newest[_FAILING_SHOWN:]):
        yield Alert("", f"And {plural(hidden, 'more failing task')}, listed first below.")


def _of_queues(site: Site, status: InstallationStatus) -> Iterator[Alert]:
    try:
        found = queues(site) if status.readable else []
    except StoreError as error:
        yield Alert("A store is unavailable", str(error))
        return
    served, known = worked_on(site, status), status.alive and not status.store_error
    for store, stats, _ in found:
        facts = [plural(stats.failed, "failed job")] * bool(stats.failed)
        if stats.oldest_wait > _LONG_WAIT:
            waited = format_duration(stats.oldest_wait)
            facts.insert(0, f"{plural(stats.ready, 'job')} waiting, the oldest for {waited}")
        if stats.ready and known and (store, stats.name) not in served:
            facts.append("no worker takes its jobs")
        if facts:
            yield Alert(f"Queue {stats.name}", "; ".join(facts), "/queues")
