"""Making a worker's parts from the spec on its standard input, and running its loop."""

import sys
from functools import partial

import msgspec

from tickd.ipc.worker import StatusPage, WorkerSpec
from tickd.model.errors import Exit
from tickd.processes.own import set_title
from tickd.processes.standard_streams import make_streams_lossless
from tickd.stores import this_process
from tickd.stores.urls import open_store
from tickd.worker import greenlets
from tickd.worker.consumer import Consumer
from tickd.worker.emitter import Emitter
from tickd.worker.event_loop import EventLoop
from tickd.worker.lifecycle import Lifecycle
from tickd.worker.log import WorkerLog
from tickd.worker.monitor import Monitor
from tickd.worker.own_store import OwnStore
from tickd.worker.serial import loop as serial_loop
from tickd.worker.serial import runner as serial_runner
from tickd.worker.serial.monitor_thread import MonitorThread
from tickd.worker.serial.side_loop import SideLoop
from tickd.worker.serial.timeout import Timeout
from tickd.worker.signals import Signals
from tickd.worker.sleeper import Sleeper
from tickd.worker.stop_conditions import StopConditions
from tickd.worker.watchdog import watch_supervisor


def main() -> None:
    spec = msgspec.json.decode(sys.stdin.buffer.read(), type=WorkerSpec)
    make_streams_lossless()
    set_title(f"worker {spec.pool.name}")
    this_process.is_worker, this_process.runs_jobs_side_by_side = True, spec.pool.concurrency > 1
    wiring = _Wiring(spec)
    sys.exit(wiring.run_serial() if spec.pool.concurrency == 1 else wiring.run_concurrent())


# fmt: off
class _Wiring:
    def __init__(self, spec: WorkerSpec) -> None:
        self.spec, self.page = spec, StatusPage(spec.page_fd)
        self.log = WorkerLog(spec.pool.name, spec.log_level, spec.event_prefix)
        self.sleeper, self.event_loop = Sleeper(), EventLoop()
        self.stop = StopConditions(spec, self.page)
        self.store = store = open_store(spec.store, spec.namespace)
        self.consumer = Consumer(spec, self.page, store, self.log, self.sleeper)
        self.monitor = Monitor(spec.owner, store.lookup, self.consumer.side_calls)
        self.emitter = Emitter(self.log, self.stop)
        self.signals = Signals(self.sleeper, self.stop)
        self.lifecycle = Lifecycle(
            spec, self.page, self.log, self.signals, self.event_loop, self.emitter, self.consumer)
        self.signals.take()
        greenlets.start_thread(
            partial(watch_supervisor, spec, self.page, self.sleeper, self.consumer.side_calls))

    def run_serial(self) -> Exit:
        timeout = Timeout(self.spec.pool, self.page, self.event_loop)
        self.signals.on_alarm = timeout.on_alarm
        runner = serial_runner.Runner(
            self.spec, self.page, self.log, self.event_loop, timeout, self.emitter, self.consumer,
            MonitorThread(self.monitor, self.event_loop, timeout), self.stop)
        return (SideLoop if self.spec.is_side else serial_loop.Loop)(
            self.spec.pool, self.page, self.log, self.sleeper, self.event_loop, self.consumer,
            self.lifecycle, runner, self.stop, OwnStore(self.spec.owner, self.store)).run()

    def run_concurrent(self) -> Exit:
        baseline = self.lifecycle.boot()
        # These import asyncio and threading, which the app may have wanted to patch first.
        from tickd.worker.concurrent.call import LoopAwaiter
        from tickd.worker.concurrent.executor import JobExecutor
        from tickd.worker.concurrent.loop import Loop
        from tickd.worker.concurrent.main_thread import run_beside
        from tickd.worker.concurrent.printing import Printing
        from tickd.worker.concurrent.runner import Runner
        from tickd.worker.concurrent.threads import JobThreads
        from tickd.worker.concurrent.timeouts import Timeouts

        loop, threads, printing = self.event_loop.usable_loop(), JobThreads(), Printing(self.log)
        (executor := JobExecutor(self.spec.pool.concurrency)).install(loop)
        timeouts = Timeouts(
            self.spec.pool, self.page, self.log, loop, threads, self.stop, lambda: runner.tidy())
        self.signals.on_alarm = timeouts.on_alarm
        runner: Runner = Runner(
            self.page, loop, threads, executor, timeouts, baseline, self.emitter, self.sleeper,
            self.stop)
        loop.call_soon(baseline.note_wakeup_fd)
        # A second one, since the claiming thread holds the first while it waits.
        own_store = OwnStore(self.spec.owner, open_store(self.spec.store, self.spec.namespace))
        claiming = Loop(
            self.spec, self.page, self.log, self.sleeper, LoopAwaiter(loop), self.consumer,
            self.monitor, self.lifecycle, baseline, printing, timeouts, runner, self.stop,
            own_store)
        reason = run_beside(loop, claiming.run, max(self.spec.pool.kill_after, 1))
        timeouts.close()
        printing.finish_all()
        return self.lifecycle.finish(reason)
# fmt: on
