"""One task: what it is, how it has gone, and what a run printed."""

import time

from flask import Flask, abort, render_template, request

from tickd.model.errors import TickdError
from tickd.model.run import Record
from tickd.operations import live_runs
from tickd.operations.history import HistoryReader
from tickd.operations.installation import task_named
from tickd.operations.schedule import next_slots
from tickd.operations.status import NO_SUPERVISOR, pause_notes, read_status
from tickd.state.spool import last_bytes
from tickd.web.charts import run_bars
from tickd.web.overview import gaps_in
from tickd.web.query import SIZE, wanted_page
from tickd.web.site import UNKNOWN, Site

_PLOTTED = 60
_SHOWN_OUTPUT = 256 * 1024


def add_routes(app: Flask, site: Site) -> None:
    @app.get("/task")
    @app.get("/tasks/<path:name>")
    def task(name: str = "") -> str:
        name, config, page = name or request.args.get("name", ""), site.config(), wanted_page()
        try:
            found = task_named(config, name)
        except TickdError as error:
            abort(404, str(error))
        status = read_status(site)
        history = HistoryReader(site, status.read_error)
        runs = [r for r in history.records(name, 4 * _PLOTTED) if r.status != "skipped"][:_PLOTTED]
        records = history.records(name, SIZE + 1, page.offset)
        shown = _wanted_run(history, name) or next(iter(runs), None)
        output = history.output(shown) if shown else b""
        return render_template(
            "task.html",
            status=status,
            gaps=gaps_in(history, status),
            task=found,
            known=found.action is not UNKNOWN,
            zone=config.zone_of(found),
            slots=[] if status.holds_back(found) else next_slots(config, found, time.time(), 4),
            live=live_runs.of_task(status, name),
            durations=run_bars(runs, "duration", _PLOTTED),
            memories=run_bars(runs, "peak_memory", _PLOTTED),
            records=records[:SIZE],
            more=len(records) > SIZE,
            several_hosts=site.location.shared,
            shown=shown,
            output=last_bytes(output, _SHOWN_OUTPUT),
            page=page,
            pause_notes=[*pause_notes(status), *[NO_SUPERVISOR] * status.has_no_supervisor],
            filters=[
                (key, action) for key in ("when", "skip") for action in getattr(found.hooks, key)
            ],
        )


def _wanted_run(history: HistoryReader, task: str) -> Record | None:
    if "run" not in request.args:
        return None
    record = history.find(request.args["run"])
    if record is None or record.task != task:
        abort(404, "History has no such run of this task. It may have been pruned.")
    return record
