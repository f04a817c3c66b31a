"""What the buttons do. Each takes its subject from the form, and says what it did."""

from collections.abc import Callable
from functools import partial

from flask import Flask, abort, flash, g, redirect, request
from flask.typing import ResponseReturnValue

from tickd.config.values import name
from tickd.model.errors import TickdError
from tickd.model.text import plural
from tickd.operations import control, live_runs, resuming
from tickd.operations.status import read_status
from tickd.web.access import way_back
from tickd.web.bulk_runner import BulkRunner
from tickd.web.filters import as_sentence
from tickd.web.job_actions import JobActions
from tickd.web.query import says_all
from tickd.web.repeats import Repeats
from tickd.web.site import Site


def add_routes(app: Flask, site: Site) -> None:
    runner, repeats = BulkRunner(), Repeats()
    on_jobs = JobActions(site, runner)
    app.jinja_env.globals["bulk_actions"] = runner.in_background
    actions: dict[str, Callable[[], str]] = {
        "trigger": partial(_trigger, site),
        "kill": partial(_kill, site),
        "pause": partial(_pause, site),
        "resume": partial(_resume, site),
        "cancel": on_jobs.cancel,
        "retry": on_jobs.retry,
        "forget": on_jobs.forget,
        "resume-flow": partial(_resume_flow, site),
    }

    @app.post("/questions/<any(cancel, retry, forget):verb>")
    def question(verb: str) -> str:
        return on_jobs.question(verb)

    @app.post("/actions/<verb>")
    def act(verb: str) -> ResponseReturnValue:
        if verb not in actions:
            abort(404, f"The actions are: {', '.join(actions)}.")
        try:
            if g.by_script:
                return {"message": repeats.once(actions[verb])}
            flash(repeats.once(actions[verb]), "done")
        except TickdError as error:
            if g.by_script:
                raise
            flash(f"That did not work: {error}", "refused")
        finally:
            site.forget_counts()
        return redirect(way_back(), 303)


def _field(key: str, required: bool = True) -> str:
    try:
        return name(request.values.get(key, "")) if required or key in request.values else ""
    except ValueError as error:
        abort(400, f'The field "{key}": {error}.')


def _subject() -> tuple[str, str]:
    """A task, a queue or everything: never everything by a slip of the pen."""
    task, queue = _field("task", required=False), _field("queue", required=False)
    if bool(task) + bool(queue) + says_all() != 1:
        abort(400, 'Give one of the fields "task", "queue" and "all".')
    return task, queue


def _trigger(site: Site) -> str:
    run_id = control.trigger(site, _field("task"))
    if refusal := control.refusal_of(site, run_id):
        raise TickdError(refusal)
    return f"Triggered {_field('task')} as run {run_id}."


def _kill(site: Site) -> str:
    task, ids = _field("task"), request.values.getlist("run")
    if not all(ids):  # An empty one must not come to mean all.
        abort(400, 'The field "run" is empty.')
    status = read_status(site)
    live = live_runs.of_task(status, task)
    meant = [each for each in live if each.run.id in ids]
    if not (count := live_runs.kill(site, meant) if ids else control.kill(site, status, task)):
        raise TickdError("the run had ended already" if ids else f'"{task}" is not running')
    waiting = sum(each.is_waiting for each in live if each not in meant)
    left = f" {plural(waiting, 'run')} that waited may start now." * bool(waiting)
    return f"Ending {plural(count, 'run')} of {task}.{left}"


def _pause(site: Site) -> str:
    control.pause(site, *(subject := _subject()))
    return f"Paused {''.join(subject) or 'tasks and workers'}."


def _resume(site: Site) -> str:
    control.resume(site, *(subject := _subject()))
    return f"Resumed {''.join(subject) or 'tasks and workers'}."


def _resume_flow(site: Site) -> str:
    resumed = resuming.resume(site, _field("id"))
    return " ".join([resumed.summary, *map(as_sentence, filter(None, [resumed.warning]))])
