"""Keeping one inlet running for each `[sqs.NAME]`."""

import os
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

from msgspec import Struct

from tickd.ipc.inlet import PAGE_SIZE, InletReport, InletSpec, Orders, read_report, write_orders
from tickd.model.config import Inlet
from tickd.model.control import InletStatus
from tickd.model.ids import short_id
from tickd.model.mode import Mode
from tickd.model.units import format_duration
from tickd.processes.spawn import SpawnError
from tickd.processes.table import identify
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.output.spool import FinalEvent, Spool
from tickd.supervisor.pools.spawning import respawn_gap, spawn_with_page
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.children import Child, Children
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.timers import Timers

_INSPECT_EVERY = 0.5
_EXIT_MARGIN = 5.0
_STUCK_AFTER = 300.0
"""Longer than a round in which SQS and the store both time out."""


class InletProcess(Struct, omit_defaults=True, eq=False):
    inlet: Inlet
    child: Child
    page: int
    spool: Spool
    leave_by: float = 0.0
    """Set once it has been told to stop."""
    last_report: InletReport = InletReport()

    def report(self) -> InletReport:
        self.last_report = read_report(self.page) or self.last_report
        return self.last_report

    def status(self) -> InletStatus:
        report, name, pid = self.report(), self.inlet.name, self.child.process.pid
        state = "stopping" if self.leave_by else report.state
        return InletStatus(name, pid, state, report.taken, report.error or None, report.waiting_for)


@dataclass(kw_only=True)
class InletsShare:
    inlets: list[InletProcess] = field(default_factory=list)


@dataclass(eq=False)
class Inlets:
    _mode: Mode
    _active: ActiveConfig
    _pause_state: PauseState
    _timers: Timers
    _log: Log
    _problems: Problems
    _children: Children
    _output: OutputCollector

    def __post_init__(self) -> None:
        self.processes: list[InletProcess] = []
        self._errors: dict[str, str] = {}
        self._failures: Counter[str] = Counter()

    def reconcile(self) -> None:
        """Start the missing inlets. A new one does not wait for the one that it replaces."""
        wanted = self._wanted
        for process in self.processes:
            # Its job's queue is known only once the app has been read, which may be since it
            # started.
            inlet = wanted.get(process.inlet.name, process.inlet)
            is_paused = self._pause_state.closes(inlet)
            write_orders(process.page, Orders(bool(process.leave_by), is_paused))
        for name in wanted.keys() - {each.inlet.name for each in self._staying}:
            if (self, name) not in self._timers:
                self._start(wanted[name])
        if self.processes and self._inspect not in self._timers:
            self._timers.after(_INSPECT_EVERY, self._inspect, self._inspect)

    def replace_all(self) -> None:
        """Each inlet stops after its current poll."""
        for process in self._staying:
            process.leave_by = time.monotonic() + process.inlet.wait + _EXIT_MARGIN
            if process.report().state == "booting":
                self._children.end(process.child, "killed", "it was no longer needed")
        for name in list(self._errors):
            self._timers.cancel((self, name))
            self._clear(name)
        self.reconcile()

    def kill_all(self) -> None:
        for process in self.processes:
            self._children.end(process.child, "killed", "the shutdown ran out of time")

    def statuses(self) -> list[InletStatus]:
        found = [process.status() for process in self.processes]
        absent = self._errors.keys() - {each.inlet.name for each in self._staying}
        return found + [
            InletStatus(name, None, "failing", 0, self._errors[name]) for name in absent
        ]

    def save(self) -> InletsShare:
        return InletsShare(inlets=self.processes)

    def restore(self, share: InletsShare) -> None:
        for process in share.inlets:
            self._watch(process)

    @property
    def _wanted(self) -> dict[str, Inlet]:
        is_wanted = self._mode.starts_pools and not self._pause_state.stopping
        return {inlet.name: inlet for inlet in self._active.config.inlets if is_wanted}

    @property
    def _staying(self) -> list[InletProcess]:
        return [process for process in self.processes if not process.leave_by]

    def _start(self, inlet: Inlet) -> None:
        config, tag = self._active.config, short_id()
        spool = Spool(f"{tag}.inlet", "inlet.output", {"inlet": inlet.name})

        def spec_for(page: int) -> InletSpec:
            write_orders(page, Orders(False, self._pause_state.closes(inlet)))
            return InletSpec(
                inlet=inlet,
                app=config.settings.app,
                folder=config.release.folder,
                store=config.location.store,
                namespace=config.location.namespace,
                supervisor=os.getpid(),
                page_fd=page,
            )

        try:
            pid, page = spawn_with_page(
                "tickd.inlet",
                inlet.name,
                release=config.release,
                page_size=PAGE_SIZE,
                spec_for=spec_for,
                output=self._output,
                spool=spool,
                environment=self._active.environment_for(None) | {"TICKD_WORKER_ID": tag},
            )
        except SpawnError as error:
            return self._start_later(inlet.name, str(error))
        self._watch(InletProcess(inlet, Child(identify(pid), time.monotonic(), tag), page, spool))
        self._log("info", "inlet.started", inlet=inlet.name, pid=pid)

    def _watch(self, process: InletProcess) -> None:
        self.processes.append(process)
        self._output.follow(process.spool)
        self._children.watch(process.child, partial(self._exited, process))

    def _inspect(self) -> None:
        now = time.monotonic()
        for process in self.processes:
            report, child, name = process.report(), process.child, process.inlet.name
            is_booting = report.state == "booting"
            limit = self._active.settings.import_timeout if is_booting else _STUCK_AFTER
            if process.leave_by:
                if now > process.leave_by:
                    self._children.end(child, "killed", "it did not exit in time")
            elif 0 < limit < now - (report.at or child.started):
                why = f"it {'did not boot' if is_booting else 'did nothing'} in"
                self._children.end(child, "timeout", f"{why} {format_duration(limit)}")
            elif report.state == "failing":
                self._failing(name, report.error)
            elif not is_booting:
                self._clear(name, "inlet.recovered")
        self.reconcile()

    def _exited(self, process: InletProcess, child: Child) -> None:
        report, name = process.report(), process.inlet.name
        self.processes.remove(process)
        os.close(process.page)
        is_expected = bool(process.leave_by) or report.state == "stopping"
        how = child.why or ("asked" if is_expected else child.how_it_died)
        fields = {"inlet": name, "pid": child.process.pid, "exit_code": child.exit_code}
        event = FinalEvent(
            "info" if is_expected else "warning", "inlet.exited", fields | {"reason": how}
        )
        self._output.close(process.spool, event)
        if not is_expected:
            self._start_later(name, report.error or f"its process ended: {how}")
        self.reconcile()

    def _start_later(self, name: str, error: str) -> None:
        self._failing(name, error)
        self._timers.after(respawn_gap(self._failures[name]), (self, name), self.reconcile)
        self._failures[name] += 1

    def _failing(self, name: str, error: str) -> None:
        """Only the first error of an outage is logged, and `status` has the latest."""
        subject, message = f"inlet {name}", f"sqs.{name}: {error}"
        if name not in self._errors:
            self._problems.report(subject, "inlet.failing", message, inlet=name)
        self._problems.show(subject, message)
        self._errors[name] = error

    def _clear(self, name: str, event: str = "") -> None:
        self._errors.pop(name, None)
        self._failures.pop(name, None)
        self._problems.clear(f"inlet {name}", event, inlet=name)
