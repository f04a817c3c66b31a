"""Reading the exception that a job or a listener raised."""

import sys
import traceback
from collections.abc import Sequence


def traceback_of(error: BaseException) -> str:
    """Without the worker's own frames."""
    frames = error.__traceback__
    while frames and frames.tb_next and _is_ours(frames.tb_frame.f_globals.get("__name__", "")):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames))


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
