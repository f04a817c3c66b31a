"""A worker's own threads, for when its supervisor is stuck or dead, or its exit hangs."""

import os
import signal
import time
from functools import cache

from tickd.ipc.worker import StatusPage, WorkerSpec
from tickd.stores.urls import open_store
from tickd.worker import greenlets
from tickd.worker.side_calls import SideCalls
from tickd.worker.sleeper import Sleeper


def watch_supervisor(
    spec: WorkerSpec, page: StatusPage, sleeper: Sleeper, side_calls: SideCalls
) -> None:
    """Runs in a thread. It renews the lease when nobody else does, and ends an overdue orphan."""
    pause = min(1.0, spec.lease / 5)
    store = cache(lambda: open_store(spec.store, spec.namespace))
    while True:
        if orphaned := spec.is_orphaned():
            if (due := page.deadline()) and time.monotonic() >= due + spec.pool.kill_after:
                os.killpg(0, signal.SIGKILL)
            sleeper.wake()
        if orphaned or page.since_renewal() > spec.lease / 2:
            with side_calls.trying("renew its lease"):
                store().jobs.renew([spec.owner], spec.lease)
        greenlets.sleep(pause)


def exit_after(seconds: float, code: int) -> None:
    greenlets.sleep(seconds)
    os._exit(code)
