"""What a worker does for itself when its supervisor is stuck, or has died."""

import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from tickd.ipc.worker import StatusPage, WorkerSpec
from tickd.model.errors import StoreError
from tickd.stores.urls import open_store
from tickd.worker import greenlets


def stand_in_for_supervisor(
    spec: WorkerSpec, page: StatusPage, wake: Callable[[], None], deadline: Callable[[], float]
) -> None:
    """Runs in a thread. It renews the lease when nobody else does, and ends an overdue orphan."""
    pause = min(1.0, spec.lease / 5)
    store = cache(lambda: open_store(spec.store, spec.namespace))
    while True:
        if orphaned := os.getppid() != spec.supervisor:
            if (due := deadline()) and time.monotonic() >= due + spec.pool.kill_after:
                os.killpg(0, signal.SIGKILL)
            wake()
        if orphaned or page.since_renewal() > spec.lease / 2:
            with suppress(StoreError):
                store().jobs.renew([spec.owner], spec.lease)
        greenlets.sleep(pause)
