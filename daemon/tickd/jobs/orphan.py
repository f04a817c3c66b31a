"""What a worker does for itself once its supervisor has died."""

import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress

from tickd.jobs.protocol import WorkerSpec
from tickd.model.errors import StoreError
from tickd.stores.urls import open_store


def outlive_supervisor(
    spec: WorkerSpec, wake: Callable[[], None], deadline: Callable[[], float]
) -> None:
    """Runs in a thread: wait for that death, then renew the lease and back up the timeout."""
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # They are the job's.
    pause = min(1.0, spec.lease / 5)
    while os.getppid() == spec.supervisor:
        time.sleep(pause)
    store = open_store(spec.store, spec.namespace)
    while not (due := deadline()) or time.monotonic() < due + spec.pool.kill_after:
        wake()
        with suppress(StoreError):
            store.jobs.renew([spec.owner], spec.lease)
        time.sleep(pause)
    os.killpg(0, signal.SIGKILL)
