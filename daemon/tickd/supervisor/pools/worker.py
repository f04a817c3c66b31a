"""One worker, as its supervisor sees it."""

import os
import time
from contextlib import ExitStack

import msgspec
from msgspec import Struct

from tickd.ipc.worker import (
    PAGE_SIZE,
    WAKE,
    WorkerSpec,
    WorkerState,
    note_renewal,
    read_report,
    write_orders,
)
from tickd.model.config import Pool
from tickd.model.control import WorkerStatus
from tickd.model.errors import cause_of
from tickd.model.ids import short_id
from tickd.model.text import redact
from tickd.processes.own import module_argv
from tickd.processes.reap import send
from tickd.processes.spawn import SpawnError, memory_file, spawn
from tickd.processes.table import identify
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.output.spool import Spool
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.children import Child
from tickd.supervisor.runtime.store_client import StoreAddress


class Worker(Struct, omit_defaults=True, eq=False):
    owner: str
    pool: Pool
    address: StoreAddress
    child: Child
    page: int = msgspec.field(name="slot")
    """The descriptor of its status page."""
    spool: Spool
    retiring: bool = False
    orders: tuple[bool, int] = (False, 0)
    overdue: tuple[str, int] | None = None
    """The job and attempt that it was killed for."""
    leave_by: float = 0.0

    @property
    def labels(self) -> dict[str, object]:
        return {"pool": self.pool.name, "pid": self.child.process.pid}

    def order(self, closed_queues: int) -> None:
        if self.orders != (self.retiring, closed_queues) and not self.child.exited:
            self.orders = (self.retiring, closed_queues)
            write_orders(self.page, *self.orders)
            send(self.child.process.pid, WAKE)

    def status(self) -> WorkerStatus:
        report = read_report(self.page)
        busy = report.state == WorkerState.BUSY
        return WorkerStatus(
            pool=self.pool.name,
            pid=self.child.process.pid,
            state=report.state.name.lower(),
            job=report.job if busy else None,
            job_id=report.job_id if busy else None,
            queues=self.pool.queues,
            store=redact(self.pool.store) or None,
        )


def start_worker(
    pool: Pool, address: StoreAddress, closed: int, active: ActiveConfig, output: OutputCollector
) -> Worker:
    """`closed` has a bit for each queue that it must leave alone. Raises `SpawnError`."""
    config, owner = active.config, short_id()
    spool = Spool(f"{owner}.worker", "worker.output", {"pool": pool.name})
    spool.event_prefix = f"\x1e{short_id()}"
    output.prepare(spool)
    with ExitStack() as on_failure, ExitStack() as descriptors:
        try:
            on_failure.callback(output.close, spool, None)
            on_failure.callback(os.close, page := memory_file(bytes(PAGE_SIZE)))
            write_orders(page, False, closed)
            note_renewal(page)
            spec = WorkerSpec(
                owner=owner,
                pool=pool,
                app=config.settings.app,
                folder=config.release.folder,
                store=address.url,
                main_store=config.location.store,
                namespace=address.namespace,
                lease=config.settings.lease,
                log_level=config.settings.log_level,
                supervisor=os.getpid(),
                page_fd=page,
                event_prefix=spool.event_prefix,
            )
            descriptors.callback(os.close, stdin := memory_file(msgspec.json.encode(spec)))
            descriptors.callback(os.close, pipe := output.open(spool))
        except OSError as error:
            raise SpawnError(f"cannot start: {cause_of(error)}") from None
        pid = spawn(
            module_argv(config.release.python, "tickd.jobs.worker", pool.name),
            env=active.environment | {"PYTHONUNBUFFERED": "1", "TICKD_WORKER_ID": owner},
            cwd=config.release.folder,
            output=pipe,
            stdin=stdin,
            pass_fds=[page],
        )
        on_failure.pop_all()
    output.label(spool, pid=pid)
    child = Child(identify(pid), time.monotonic(), tag=owner, memory=pool.kill_memory)
    return Worker(owner, pool, address, child, page, spool, orders=(False, closed))
