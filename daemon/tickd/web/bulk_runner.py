"""Running an action on many jobs in a thread, since it may outlast the request that asks for it."""

import sys
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from tickd.model.errors import TickdError
from tickd.operations.bulk import Tally

_OUTCOME_SHOWN_FOR = 30.0
_THREAD_NAME = "bulk action"


@dataclass(eq=False)
class BulkAction:
    title: str
    summary: Callable[[Tally], str]
    tally: Tally = field(default_factory=Tally)
    error: Exception | None = None
    ended: threading.Event = field(default_factory=threading.Event)
    ended_at: float = 0.0

    def run(self, tallies: Callable[[], Iterable[Tally]]) -> None:
        try:
            for tally in tallies():
                self.tally = tally
        except Exception as error:
            self.error = error
        finally:
            self.ended_at = time.monotonic()
            self.ended.set()


def wait_for_bulk_actions() -> None:
    """Before a restart, which would end them half done."""
    while threads := [each for each in threading.enumerate() if each.name == _THREAD_NAME]:
        print("The dashboard restarts once an action has finished", file=sys.stderr, flush=True)
        threads[0].join()


class BulkRunner:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._in_background: list[BulkAction] = []

    def run(
        self, action: BulkAction, tallies: Callable[[], Iterable[Tally]], patience: float | None
    ) -> str:
        """What it did; or, if it takes longer than `patience`, that it goes on."""
        threading.Thread(target=action.run, name=_THREAD_NAME, args=(tallies,), daemon=True).start()
        if not action.ended.wait(patience):
            with self._lock:
                self._in_background.append(action)
            return f"{action.title} goes on in the background."
        if isinstance(action.error, TickdError) and action.tally.done:
            raise type(action.error)(f"{action.error}. {action.summary(action.tally)}")
        if action.error:
            raise action.error
        return action.summary(action.tally)

    def in_background(self) -> list[BulkAction]:
        """Those that go on, and those that have just ended."""
        with self._lock:
            recent = time.monotonic() - _OUTCOME_SHOWN_FOR
            self._in_background = [
                each
                for each in self._in_background
                if not each.ended.is_set() or each.ended_at > recent
            ]
            return list(self._in_background)
