"""Finding and calling the function that standard input names."""

import functools
import inspect
import os
import sys
from collections.abc import Callable, Coroutine
from typing import Any

import msgspec

from tickd.app.callables import named_function, wants_the_run
from tickd.app.current_loop import current_loop
from tickd.config.builder import schedule
from tickd.config.definitions import definitions
from tickd.config.importing import import_app
from tickd.config.names import did_not_run, fingerprint_of
from tickd.ipc.caller import RAISED, STALE, Call
from tickd.model.config import DJANGO_SETUP
from tickd.model.errors import ConfigError, TickdError
from tickd.model.run import RunInfo
from tickd.processes.own import set_title
from tickd.processes.standard_streams import make_streams_lossless


class _Stale(Exception):
    pass


def main() -> int:
    call = msgspec.json.decode(sys.stdin.buffer.read(), type=Call)
    make_streams_lossless()
    set_title(f"call {call.task}", keep_environ=True)
    function = None
    try:
        function = _bound(call)
        answer = function()
        if inspect.iscoroutine(answer):
            answer = _awaited(answer)
        if call.role == "task" and did_not_run(answer):
            raise TickdError(f"{call.action} returned a generator, whose body never ran")
        return int(not answer) if call.role == "filter" else 0
    except _Stale:
        print(f"tickd: {call.action} has changed since the schedule was read", file=sys.stderr)
        return STALE
    except (SystemExit, KeyboardInterrupt):
        raise
    except BaseException as error:
        _report(call, error, was_found=function is not None)
    return RAISED if call.role == "filter" else 1


def _report(call: Call, error: BaseException, was_found: bool) -> None:
    from tickd.caller.reporting import report

    if call.action.kind == "call":
        try:  # The function's own module may not be the one that sets up Sentry or logging.
            import_app(call.app, call.folder)
        except ConfigError as fault:
            print(f"tickd: the app is not told of this failure: {fault}", file=sys.stderr)
    what = f'task "{call.task}"' if call.role == "task" else f'a {call.role} of task "{call.task}"'
    if isinstance(error, ConfigError) and not was_found:
        report(error.__cause__ or error, what, f"tickd: {error}\n")
    else:
        own_frame = error.__traceback__
        report(error.with_traceback(own_frame and own_frame.tb_next), what)


def _awaited(coroutine: Coroutine[Any, Any, object]) -> object:
    """Like `asyncio.run`, but on the app's loop if it has one. That stays open for `atexit`."""
    import asyncio

    loop = current_loop()  # What the app opened at import is tied to it.
    if not loop or loop.is_running():
        return asyncio.run(coroutine)
    apps_own = asyncio.all_tasks(loop)
    try:
        return loop.run_until_complete(coroutine)
    finally:
        if left := [task for task in asyncio.all_tasks(loop) - apps_own if task.cancel()]:
            loop.run_until_complete(asyncio.wait(left))
        loop.run_until_complete(loop.shutdown_asyncgens())


def _bound(call: Call) -> Callable[[], object]:
    if call.action.kind == "call":
        if DJANGO_SETUP in call.app:  # Or the function's module could not import a model.
            import_app([DJANGO_SETUP], call.folder)
        return named_function(call.action.words[0], call.args, call.folder)
    import_app(call.app, call.folder)
    found = [d.callables for d in definitions(schedule) if d.name == call.task]
    if not found or call.action.position >= len(found[0]):
        raise _Stale
    function = found[0][call.action.position]
    if fingerprint_of(function) != call.action.fingerprint:
        raise _Stale
    if call.role == "hook" and wants_the_run(function):
        return functools.partial(function, _run_info())
    return function


def _run_info() -> RunInfo:
    env, output = os.environ, ""
    if path := env.get("TICKD_OUTPUT_FILE"):
        with open(path, encoding="utf-8", errors="replace", newline="") as file:
            output = file.read()
    return RunInfo(
        task=env["TICKD_TASK"],
        id=env["TICKD_RUN_ID"],
        due=env["TICKD_DUE"],
        status=env.get("TICKD_STATUS", "running"),
        exit_code=int(env["TICKD_EXIT_CODE"]) if env.get("TICKD_EXIT_CODE") else None,
        reason=env.get("TICKD_REASON") or None,
        output=output,
    )
