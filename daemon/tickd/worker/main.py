"""Making a worker's parts from the spec on its standard input, and running its loop."""

import sys
from functools import partial

import msgspec

from tickd.ipc.worker import StatusPage, WorkerSpec
from tickd.processes.own import set_title
from tickd.processes.standard_streams import make_streams_lossless
from tickd.stores.urls import open_store
from tickd.worker import greenlets
from tickd.worker.consumer import Consumer
from tickd.worker.emitter import Emitter
from tickd.worker.event_loop import EventLoop
from tickd.worker.log import WorkerLog
from tickd.worker.loop import Loop
from tickd.worker.runner import Runner
from tickd.worker.signals import Signals
from tickd.worker.sleeper import Sleeper
from tickd.worker.stop_conditions import StopConditions
from tickd.worker.timeout import Timeout
from tickd.worker.watchdog import watch_supervisor


def main() -> None:
    spec = msgspec.json.decode(sys.stdin.buffer.read(), type=WorkerSpec)
    make_streams_lossless()
    set_title(f"worker {spec.pool.name}")
    page = StatusPage(spec.page_fd)
    log = WorkerLog(spec.pool.name, spec.log_level, spec.event_prefix)
    sleeper, event_loop, stop = Sleeper(), EventLoop(), StopConditions(spec, page)
    consumer = Consumer(spec, open_store(spec.store, spec.namespace), log, sleeper)
    timeout = Timeout(spec.pool, page, event_loop)
    emitter = Emitter(log, event_loop, stop)
    runner = Runner(spec, page, log, event_loop, timeout, emitter, consumer, stop)
    signals = Signals(sleeper, timeout, stop)
    signals.take()
    greenlets.start_thread(partial(watch_supervisor, spec, page, sleeper, timeout))
    sys.exit(Loop(spec, page, signals, sleeper, emitter, consumer, runner, stop).run())
