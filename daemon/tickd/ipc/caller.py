"""Between a supervisor and the child that runs one Python callable for it."""

from typing import Literal

from msgspec import Struct

from tickd.model.task import Action

RAISED = 70
"""The exit code of a filter that gave no answer."""
STALE = 199
"""The exit code for a callable that is no longer the one that the schedule was read with."""


class Call(Struct, frozen=True):
    role: Literal["task", "filter", "hook"]
    task: str
    action: Action
    app: tuple[str, ...]
    folder: str
    args: str = ""
