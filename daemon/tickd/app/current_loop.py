"""This thread's event loop, without importing asyncio or making one."""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop


def current_loop() -> "AbstractEventLoop | None":
    """The loop that `asyncio.get_event_loop()` would return, or None if it is missing or closed."""
    loop = getattr(_thread_state(), "_loop", None)
    return None if loop is None or loop.is_closed() else loop


def running_loop() -> object:
    """The loop that this thread is inside of, or None."""
    events = sys.modules.get("asyncio.events")
    return events and events._get_running_loop()


def forget_current_loop() -> None:
    """Unset the loop as in a new process. `set_event_loop(None)` makes `get_event_loop()` raise."""
    if (state := _thread_state()) is not None:
        state._loop, state._set_called = None, False


def _thread_state() -> Any:
    # asyncio has no public way to ask or to forget.
    policy = getattr(sys.modules.get("asyncio.events"), "_event_loop_policy", None)
    return None if policy is None else getattr(policy, "_local", None)
