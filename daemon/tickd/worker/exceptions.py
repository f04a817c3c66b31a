"""Reading the exception that a job or a listener raised."""

import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tickd.app.job_names import exception_name
from tickd.model.errors import Exit, JobTimeout, describe
from tickd.model.job import Payload
from tickd.model.job_outcomes import TIMEOUT_KINDS, retries_on


def traceback_of(error: BaseException) -> str:
    """Without the worker's own frames."""
    frames = error.__traceback__
    while frames and frames.tb_next and _is_ours(frames.tb_frame.f_globals.get("__name__", "")):
        frames = frames.tb_next
    try:
        return "".join(traceback.format_exception(type(error), error, frames))
    except Exception:  # As when its `__getattr__` raises a KeyError.
        return "".join([*traceback.format_tb(frames), describe(error), "\n"])


@contextmanager
def exit_on_bug() -> Iterator[None]:
    """For a bug of ours in a thread or callback. Going on would leave a job unsettled for ever."""
    try:
        yield
    except BaseException:
        traceback.print_exc()
        os._exit(Exit.FAILURE)


def is_retried(error: BaseException, payload: Payload) -> bool:
    """Whether `retry_on` covers the error. It covers a group if it covers all the members."""
    if isinstance(error, JobTimeout):
        return retries_on(payload, TIMEOUT_KINDS)
    if retries_on(payload, [exception_name(kind) for kind in type(error).__mro__]):
        return True
    members = error.exceptions if isinstance(error, BaseExceptionGroup) else ()
    return bool(members) and all(is_retried(member, payload) for member in members)


def is_caused_by(error: BaseException | None, dotted_names: Sequence[str]) -> bool:
    for _ in range(10):  # Wrappers name the cause, and a chain can be a circle.
        if error is None:
            break
        if any(_is_a(error, name) for name in dotted_names):
            return True
        error = error.__cause__
    return False


def _is_a(error: BaseException, dotted_name: str) -> bool:
    """Imports nothing: an error cannot come from a module that is not loaded."""
    module, _, name = dotted_name.rpartition(".")
    kind = getattr(sys.modules.get(module or "builtins"), name, None)
    return isinstance(kind, type) and isinstance(error, kind)


def _is_ours(module: str) -> bool:
    return module.startswith(("tickd.worker.", "tickd.app.", "asyncio."))
