"""Watching children: reaping them, and holding them to their time and memory limits."""

import signal
import time
from collections.abc import Callable, Collection
from functools import partial
from typing import Literal

import msgspec
from msgspec import Struct

from tickd.model.units import format_duration, format_size
from tickd.processes.oom import OomKills
from tickd.processes.reap import reap, signal_name, signal_tree
from tickd.processes.table import ProcessId, ProcessTable, is_alive, proportional_memory
from tickd.supervisor.runtime.thread_pool import ThreadPool
from tickd.supervisor.runtime.timers import Alarms, Timers

Ending = Literal["timeout", "memory", "killed"]

_GIVE_UP_AFTER = 2.0
_MEASURE_LIMITED_EVERY = 0.25
_MEASURE_OTHERS_EVERY = 2.0


class Child(Struct, omit_defaults=True, eq=False):
    """A process with its descendants. Instants are monotonic, so they hold across an exec."""

    process: ProcessId
    started: float
    tag: str = msgspec.field(default="", name="mark")
    """The run's or worker's id, which its descendants have in their environment."""
    timeout: float = 0.0
    memory: int = 0
    kill_after: float = 0.0
    measured: bool = False
    """Whether its peak memory is wanted even without a limit."""
    adopted: bool = False
    """Started by an earlier supervisor, so its exit status goes to somebody else."""

    peak_memory: int = 0
    ending: Ending | None = None
    why: str = ""
    kill_at: float = 0.0
    warned: bool = False
    traced: tuple[ProcessId, ...] = ()
    exited: bool = False
    code: int | None = None
    out_of_memory: bool = False
    """Whether the kernel killed it, or the program that its shell was waiting for."""

    @property
    def exit_code(self) -> int | None:
        """Death by signal N is 128 + N, as in a shell."""
        return self.code if self.code is None or self.code >= 0 else 128 - self.code

    @property
    def how_it_died(self) -> str:
        if self.out_of_memory:
            return "killed by the kernel for lack of memory"
        code = self.code or 0
        return f"killed by {signal_name(-code)}" if code < 0 else f"exited with {code}"


class Children:
    def __init__(self, timers: Timers, alarms: Alarms, threads: ThreadPool) -> None:
        self.oom_kills = OomKills()
        self._timers = timers
        self._alarms = alarms
        self._threads = threads
        self._on_end: dict[Child, Callable[[Child], None]] = {}
        self._on_traced: dict[Child, Callable[[], None]] = {}
        self._by_pid: dict[int, Child] = {}
        self._ending: set[Child] = set()
        self._measuring = False
        self._measure_at = 0.0

    def watch(
        self,
        child: Child,
        on_end: Callable[[Child], None],
        on_traced: Callable[[], None] = lambda: None,
    ) -> None:
        """Call `on_end` once the child has exited; if we ended it, once its whole tree has.

        `on_traced` is called when the known members of that tree change, so that the journal can
        keep them for after a crash.
        """
        self._on_end[child], self._on_traced[child] = on_end, on_traced
        self.oom_kills.sample()
        if child.adopted:
            self._timers.after(0, self._poll_adopted, self._poll_adopted)
        elif not child.exited:
            self._by_pid[child.process.pid] = child
        if child.ending:
            self._signal_soon(child)
        elif child.timeout:
            why = f"it ran past its timeout of {format_duration(child.timeout)}"
            overdue = partial(self.end, child, "timeout", why)
            self._alarms.at(child.started + child.timeout, child, overdue)
        if child.memory or child.measured:
            self._measure_within(_MEASURE_LIMITED_EVERY if child.memory else 0.5)

    def end(self, child: Child, ending: Ending, why: str, grace: float | None = None) -> None:
        """SIGTERM to the tree, and SIGKILL after the grace: by default, its `kill_after`."""
        if child not in self._on_end:
            return
        grace = child.kill_after if grace is None else min(grace, child.kill_after)
        kill_at = time.monotonic() + grace
        if child.ending:
            child.kill_at = min(child.kill_at, kill_at)
        else:
            child.ending, child.why, child.kill_at = ending, why, kill_at
        self._signal_soon(child)

    def reap(self) -> None:
        for pid, code, peak_memory in reap():
            if child := self._by_pid.pop(pid, None):
                child.code, child.peak_memory = code, max(child.peak_memory, peak_memory)
                killed = code in (-signal.SIGKILL, 128 + signal.SIGKILL) and not child.ending
                child.out_of_memory = killed and self.oom_kills.any_recently()
                self._exited(child)

    def kill_all(self) -> None:
        """For the last moment before the supervisor exits."""
        if self._on_end:
            table = ProcessTable(self._by_pid)
            for child in self._on_end:
                members = table.tree(child.process, child.tag, child.traced, child.adopted)
                signal_tree(child.process.pid, members, signal.SIGKILL)

    def _exited(self, child: Child) -> None:
        child.exited = True
        if child.ending:
            self._signal_soon(child)
        else:
            self._release(child)

    def _release(self, child: Child) -> None:
        self._ending.discard(child)
        self._alarms.cancel(child)
        del self._on_traced[child]
        self._on_end.pop(child)(child)

    def _poll_adopted(self) -> None:
        for child in [child for child in self._on_end if child.adopted and not child.exited]:
            if is_alive(child.process):
                self._timers.after(0.1, self._poll_adopted, self._poll_adopted)
            else:
                self._exited(child)

    def _signal_soon(self, child: Child) -> None:
        """Through a timer, so that all the children ended in one turn of the loop share a scan."""
        self._ending.add(child)
        self._timers.after(0, self._signal_trees, self._signal_trees)

    def _signal_trees(self) -> None:
        began = time.monotonic()
        table, now = ProcessTable(self._by_pid), time.monotonic()
        for child in list(self._ending):
            members = table.tree(child.process, child.tag, child.traced, child.adopted)
            if (traced := tuple(member.id for member in members)) != child.traced:
                child.traced = traced
                self._on_traced[child]()
            if now >= child.kill_at:
                signal_tree(child.process.pid, members, signal.SIGKILL)
            elif not child.warned:
                child.warned = True
                signal_tree(child.process.pid, members, signal.SIGTERM)
                signal_tree(child.process.pid, members, signal.SIGCONT)  # It may be stopped.
            if now < child.kill_at:
                self._alarms.at(child.kill_at, child, partial(self._signal_soon, child))
            # What survives SIGKILL is stuck in the kernel or belongs to another user.
            if child.exited and (not members or now > child.kill_at + _GIVE_UP_AFTER):
                self._release(child)
        if self._ending and self._signal_trees not in self._timers:
            pause = 0.05 if any(child.exited for child in self._ending) else 0.25
            self._timers.after(
                max(pause, 4 * (now - began)), self._signal_trees, self._signal_trees
            )

    def _measure_within(self, seconds: float) -> None:
        when = time.monotonic() + seconds
        if not self._measuring and (self._measure not in self._timers or when < self._measure_at):
            self._measure_at = when
            self._timers.at(when, self._measure, self._measure)

    def _measure(self) -> None:
        if children := [child for child in self._on_end if child.memory or child.measured]:
            self._measuring = True
            self._threads.submit(self, partial(_sizes, children, set(self._by_pid)), self._measured)

    def _measured(self, sizes: dict[Child, int] | Exception) -> None:
        self._measuring = False
        self.oom_kills.sample()
        for child, size in sizes.items() if isinstance(sizes, dict) else ():
            child.peak_memory = max(child.peak_memory, size)
            if 0 < child.memory < size and not child.ending:
                why = f"it used {format_size(size)}, over its limit of {format_size(child.memory)}"
                self.end(child, "memory", why)
        limited = any(child.memory for child in self._on_end)
        self._measure_within(_MEASURE_LIMITED_EVERY if limited else _MEASURE_OTHERS_EVERY)


def _sizes(children: list[Child], started: Collection[int]) -> dict[Child, int]:
    table, sizes = ProcessTable(started), {}
    for child in children:
        members = table.tree(child.process, child.tag)
        sizes[child] = sum(member.memory for member in members)
        if 0 < child.memory < sizes[child]:  # The sum counts shared pages many times.
            sizes[child] = proportional_memory(members)
    return sizes
