"""What the buttons do. Each takes its subject from the form, and says what it did."""

from collections.abc import Callable

from flask import Flask, abort, flash, g, redirect, request
from flask.typing import ResponseReturnValue

from tickd.config.values import name
from tickd.model.errors import TickdError
from tickd.model.text import plural
from tickd.operations import control, queues
from tickd.web.access import way_back
from tickd.web.site import Site


def add_routes(app: Flask, site: Site) -> None:
    @app.post("/actions/<verb>")
    def act(verb: str) -> ResponseReturnValue:
        if verb not in _ACTIONS:
            abort(404, f"The actions are: {', '.join(_ACTIONS)}.")
        if g.by_script:
            return {"message": _ACTIONS[verb](site)}
        try:
            flash(_ACTIONS[verb](site), "done")
        except TickdError as error:
            flash(f"That did not work: {error}", "refused")
        return redirect(way_back(), 303)


def _field(key: str, required: bool = True) -> str:
    try:
        return name(request.values.get(key, "")) if required or key in request.values else ""
    except ValueError as error:
        abort(400, f'The field "{key}": {error}.')


def _subject() -> tuple[str, str]:
    """A task, a queue or everything: never everything by a slip of the pen."""
    task, queue = _field("task", required=False), _field("queue", required=False)
    if bool(task) + bool(queue) + ("all" in request.values) != 1:
        abort(400, 'Give one of the fields "task", "queue" and "all".')
    if request.values.get("all", "yes").lower() not in ("yes", "true", "1"):
        abort(400, 'The field "all" must be "yes".')
    return task, queue


def _trigger(site: Site) -> str:
    run_id = control.trigger(site, _field("task"))
    if refusal := control.refusal_of(site, run_id):
        raise TickdError(refusal)
    return f"Triggered {_field('task')} as run {run_id}."


def _kill(site: Site) -> str:
    if not (count := control.kill(site, _field("task"))):
        raise TickdError(f'"{_field("task")}" is not running')
    return f"Ending {plural(count, 'run')} of {_field('task')}."


def _pause(site: Site) -> str:
    control.pause(site, *(subject := _subject()))
    return f"Paused {''.join(subject) or 'tasks and workers'}."


def _resume(site: Site) -> str:
    control.resume(site, *(subject := _subject()))
    return f"Resumed {''.join(subject) or 'tasks and workers'}."


def _retry(site: Site) -> str:
    if not queues.retry(site, [_field("id")])[0]:
        raise TickdError("the job is unique, and an equal one waits or runs")
    return "Queued the job again."


def _forget(site: Site) -> str:
    queues.forget(site, [_field("id")])
    return "Deleted the failed job."


_ACTIONS: dict[str, Callable[[Site], str]] = {
    "trigger": _trigger,
    "kill": _kill,
    "pause": _pause,
    "resume": _resume,
    "retry": _retry,
    "forget": _forget,
}
