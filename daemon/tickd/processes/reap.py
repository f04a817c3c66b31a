"""Collecting the status of children, and signalling them."""

import os
import resource
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from tickd.processes.table import Process

_PR_SET_CHILD_SUBREAPER = 36


class Exited(NamedTuple):
    pid: int
    code: int
    """Negative if a signal ended it."""
    peak_memory: int
    """0 if unknown."""


def reap() -> Iterator[Exited]:
    """Every child that has ended, including orphans that we never started."""
    unit = 1 if sys.platform == "darwin" else 1024
    ours = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    while True:
        try:
            pid, status, usage = os.wait4(-1, os.WNOHANG)
        except ChildProcessError:
            return
        if not pid:
            return
        # A child's peak starts at its parent's size, so only a larger figure is its own.
        peak = usage.ru_maxrss * unit if usage.ru_maxrss > ours else 0
        yield Exited(pid, os.waitstatus_to_exitcode(status), peak)


def become_subreaper() -> None:
    """Have orphaned descendants handed to us, where they can still be traced."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def send(pid: int, number: signal.Signals) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.kill(pid, number)


def signal_tree(leader: int, members: Iterable[Process], number: signal.Signals) -> None:
    """Signal each process once. The leader's group gets it as one, so that no fork slips by."""
    group_done = False
    for process in members:
        with suppress(ProcessLookupError, PermissionError):
            if os.getpgid(process.id.pid) != leader:
                os.kill(process.id.pid, number)
            elif not group_done:
                group_done = True
                os.killpg(leader, number)


def signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"
