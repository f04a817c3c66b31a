"""The main thread: it runs the event loop until the work is over."""

import gc
import os
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from tickd.model.errors import Exit
from tickd.worker import greenlets
from tickd.worker.event_loop import report_exit
from tickd.worker.exceptions import exit_on_bug

if TYPE_CHECKING:
    import asyncio

# How long a busy job can keep the GIL from the thread that settles, each time it asks for it.
_SWITCH_INTERVAL = 0.001


def run_beside(loop: "asyncio.AbstractEventLoop", work: Callable[[], str], grace: float) -> str:
    """Run the event loop here and the work in a thread, and return what that returns."""
    answers: list[str] = []
    has_stopped = False

    def in_thread() -> None:
        with exit_on_bug():
            answers.append(work())
        loop.call_soon_threadsafe(loop.stop)
        time.sleep(grace)
        if not has_stopped:
            os._exit(Exit.FAILURE)  # What a job has left on the loop is blocking it.

    gc.freeze()  # Each full collection over the app's modules would hold up all jobs.
    sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL))
    loop.call_soon(greenlets.start_like_the_app, in_thread)
    while not answers:  # A job may stop the loop too.
        try:
            loop.run_forever()
        except (SystemExit, KeyboardInterrupt) as error:
            report_exit(loop, error)
    has_stopped = True
    return answers[0]
