"""One worker, as its supervisor sees it."""

import math
import os
import time
from typing import NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from tickd.config.locate import folder_of, task_path
from tickd.ipc.worker import (
    WAKE,
    WorkerSpec,
    WorkerState,
    note_renewal,
    page_size,
    read_is_leaving,
    read_places,
    read_report,
    read_room_until,
    read_uses_sql,
    write_orders,
)
from tickd.model.config import Pool
from tickd.model.control import RunningJob, WorkerStatus
from tickd.model.errors import TickdError
from tickd.model.ids import short_id
from tickd.model.text import redact
from tickd.processes.reap import send
from tickd.processes.spawn import SpawnError
from tickd.processes.table import identify
from tickd.processes.users import Account, account_to_switch_to
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.output.spool import Spool
from tickd.supervisor.pools.job_rescuer import Blame, WorkerDeath
from tickd.supervisor.pools.spawning import spawn_with_page
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.children import Child
from tickd.supervisor.runtime.store_client import StoreAddress

_RUNNING = (WorkerState.BUSY, WorkerState.OVERDUE)
_FULL_AFTER = 0.5
# A worker has PostgreSQL look every 100 ms whether its client is gone.
_STATEMENTS_END_WITHIN = 0.25


class Usage(NamedTuple):
    load: float
    """From 0 for an idle worker to 1 for one that can take no job."""
    is_full: bool
    """Whether it is at work, and has not had to wait for a job lately."""
    is_paused: bool
    jobs: list[tuple[str, int]]
    """The last job and attempt of each place."""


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
    is_surplus: bool = False
    """It is retiring only because its pool has shrunk."""
    follows_full: bool = False
    """It replaces a full worker, as after `max_jobs`, and so counts as full from its start."""
    is_side: bool = False
    """It has one place, for the pool's jobs that must run alone."""
    is_leaving: bool = False
    """It has said that it takes no more jobs, as after `max_jobs`."""

    @property
    def is_staying(self) -> bool:
        """Whether it counts towards its pool's size."""
        return not (self.retiring or self.is_leaving or self.is_side)

    def has_changed_its_mind(self) -> bool:
        """Reads `is_leaving` anew."""
        before, self.is_leaving = self.is_leaving, read_is_leaving(self.page)
        return before != self.is_leaving

    @property
    def labels(self) -> dict[str, object]:
        return {"pool": self.pool.name, "pid": self.child.process.pid}

    def order(self, closed_queues: int) -> None:
        if self.orders != (self.retiring, closed_queues) and not self.child.exited:
            self.orders = (self.retiring, closed_queues)
            write_orders(self.page, *self.orders)
            send(self.child.process.pid, WAKE)

    def status(self) -> WorkerStatus:
        places = read_places(self.page, self.pool)
        jobs = tuple(RunningJob(each.job, each.job_id) for each in places if each.state in _RUNNING)
        return WorkerStatus(
            pool=self.pool.name,
            pid=self.child.process.pid,
            state=read_report(self.page).state.name.lower(),
            job=jobs[0].job if jobs else None,
            job_id=jobs[0].id if jobs else None,
            queues=self.pool.queues,
            store=redact(self.pool.store) or None,
            concurrency=self.pool.concurrency,
            jobs=jobs,
        )

    def usage(self) -> Usage:
        state, room_until = read_report(self.page).state, read_room_until(self.page)
        places, is_paused = read_places(self.page, self.pool), state == WorkerState.PAUSED
        load = 1.0  # Also between two jobs.
        if is_paused or room_until == math.inf:
            load = sum(place.state in _RUNNING for place in places) / self.pool.concurrency
        is_working = bool(places or self.follows_full) and not is_paused
        is_full = is_working and time.monotonic() - room_until >= _FULL_AFTER
        return Usage(load, is_full, is_paused, [(each.job_id, each.attempt) for each in places])

    def death(self, blame: Blame, how: str, timed_out: bool) -> WorkerDeath:
        """For the rescuer, with the jobs that the status page names."""
        report = read_report(self.page)
        job = self.overdue or (report.job_id, report.attempt)
        death = WorkerDeath(self.owner, self.pool, self.address, job, blame, how, timed_out)
        if read_uses_sql(self.page):
            death = replace(death, delay=_STATEMENTS_END_WITHIN)
        if self.pool.concurrency == 1:
            return death
        places = {(p.job_id, p.attempt): p.state for p in read_places(self.page, self.pool)}
        overdue = frozenset(job for job in places if places[job] == WorkerState.OVERDUE)
        return replace(death, job=("", 0), started=frozenset(places), overdue=overdue)


def start_worker(
    pool: Pool,
    address: StoreAddress,
    closed: int,
    active: ActiveConfig,
    output: OutputCollector,
    is_side: bool,
) -> Worker:
    """`closed` has a bit for each queue that it must leave alone. Raises `SpawnError`."""
    config, owner = active.config, short_id()
    if is_side:
        pool = replace(pool, concurrency=1)
    try:
        account = account_to_switch_to(pool.user)
        environment = _environment(pool, account, active) | {"TICKD_WORKER_ID": owner}
    except TickdError as error:
        raise SpawnError(str(error)) from None
    spool = Spool(f"{owner}.worker", "worker.output", {"pool": pool.name})
    spool.event_prefix = f"\x1e{short_id()}"

    def spec_for(page: int) -> WorkerSpec:
        write_orders(page, False, closed)
        note_renewal(page)
        return WorkerSpec(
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
            is_side=is_side,
        )

    pid, page = spawn_with_page(
        "tickd.jobs.worker",
        pool.name,
        release=config.release,
        page_size=page_size(pool),
        spec_for=spec_for,
        output=output,
        spool=spool,
        environment=environment,
        account=account,
        nice=pool.nice,
    )
    child = Child(identify(pid), time.monotonic(), tag=owner, memory=pool.kill_memory)
    return Worker(owner, pool, address, child, page, spool, orders=(False, closed), is_side=is_side)


def _environment(pool: Pool, account: Account | None, active: ActiveConfig) -> dict[str, str]:
    source = active.config.source
    environment = active.environment_for(account) | {"TICKD_CONFIG": source.path}
    for path in pool.env_file:
        from tickd.config.env_file import read_env_file

        environment |= read_env_file(task_path(path, folder_of(source), environment))
    return environment | dict(pool.env)
