"""What a web framework's integration adds. `tickd.django` fills these in when it is loaded."""

from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

from tickd.app.open_transactions import Transaction
from tickd.model.config import Config
from tickd.model.errors import Problem

T = TypeVar("T")

project_folder = ""
"""Where to look for tickd.toml if the working folder has none."""

around_work: Callable[[], AbstractContextManager[object]] = nullcontext
"""A worker enters this around each job and each event's listeners. It must be reentrant."""

follow_transaction: Callable[[Any], list[Any] | None] | None = None
"""Sends an `Outgoing` with the open transaction. Returns its handles, or None if none is open."""
open_transactions: Callable[[], list[Transaction]] = list
"""Those that a dispatch would wait for."""


def watch_writes() -> Callable[[], list[Transaction]]:
    """Returns a function that tells which open transactions have written since."""
    return list


async def in_transaction_thread(work: Callable[[], T]) -> T:
    """How async code calls the hooks above: a transaction belongs to the thread of its queries."""
    return work()


check: Callable[[Config], Iterable[Problem]] | None = None
"""Finds more problems for `tickd check`."""
warnings: list[Problem] = []
"""What went wrong while the project was loaded, and did not stop it."""
time_zone = ""
"""The zone that the project's settings name, if they do."""

preset_loggers: tuple[str, ...] = ()
"""Loggers whose handlers and level are the framework's defaults, and not the app's choice."""

is_in_test: Callable[[], bool] | None = None
"""Whether dispatches are to be recorded, and kept from the store."""
run_async_inline: Callable[[Coroutine[Any, Any, None]], None] | None = None
run_plain_inline: Callable[[Callable[[], None]], Awaitable[None]] | None = None
"""How `inline()` runs an async job from plain code, and a plain job from async code."""
