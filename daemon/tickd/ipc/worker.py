"""Between a supervisor and its worker: a spec at the start, then a status page of shared memory.

A restarted supervisor reads the pages of workers that run older code, so the layout may only grow.
"""

import mmap
import os
import signal
import struct
import time
from enum import IntEnum
from typing import NamedTuple

import msgspec
from msgspec import Struct

from tickd.model.config import LogLevel, Pool

WAKE = signal.SIGURG
"""Tells a worker to read its orders. Ignored by default, so it is harmless during a boot."""

# A worker's events share the pipe with what its jobs print, which keeps the two in order. Each is
# one frame: the worker's random prefix, JSON and a newline, written in one piece. An event that is
# too long for that goes in parts, with one of these signs before each.
LARGEST_FRAME = 4096
FIRST_PART, NEXT_PART, LAST_PART = b"<", b"+", b">"
LABELS = b"="
"""After this sign come the job and id for the lines that follow, as JSON; or nothing, for none."""
LONGEST_LINE = 16384
PREFIX_OF_0_1_0 = b"\x1etickd\x1e"
"""The one prefix of all workers of 0.1.0, which knows no parts."""

FAILURE_NOTICE = "tickd:failed"
"""A job that has a worker tell the app of a failure that the supervisor settled."""

_PAGE_SIZE = 4096
_ORDERS = struct.Struct("<?Q")
_TIME = struct.Struct("<d")
_RENEWED_AT = 16
_ROOM_AT = 24
_PASSED_OVER_AT = 32
_LEAVING_AT, _SIDE_WORKERS_AT, _USES_SQL_AT = 40, 41, 42
_REPORT = struct.Struct("<BdI64s200s")
_REPORT_AT = 64
_REPORT_END = _REPORT_AT + _REPORT.size
_REASON_AT = 1024
# A worker with several places writes one report per place, after the first page. The main report
# then has the earliest of their deadlines.
_DEADLINE = struct.Struct("<Bd")


class WorkerSpec(Struct, frozen=True):
    owner: str
    pool: Pool
    app: tuple[str, ...]
    folder: str
    store: str
    """The store that the pool works on."""
    main_store: str
    namespace: str
    lease: float
    log_level: LogLevel
    supervisor: int
    page_fd: int = msgspec.field(name="slot_fd")
    event_prefix: str = msgspec.field(default="", name="event_mark")
    is_side: bool = False
    """It takes only the jobs that must run alone."""

    def __repr__(self) -> str:
        """Error reporters send a frame's variables, and a store's URL may have a password."""
        return f"<WorkerSpec {self.owner}>"

    def is_orphaned(self) -> bool:
        """For the worker: whether its supervisor has died."""
        return os.getppid() != self.supervisor


class WorkerState(IntEnum):
    BOOTING = 0
    IDLE = 1
    BUSY = 2
    PAUSED = 3
    STOPPING = 4
    OVERDUE = 5
    """Only of a place: its job is past its timeout, and not because another held it up."""


class WorkerReport(NamedTuple):
    """The job stays in the report after it has ended, until the next one starts."""

    state: WorkerState
    deadline: float
    attempt: int
    job_id: str
    job: str


def page_size(pool: Pool) -> int:
    return _PAGE_SIZE + (pool.concurrency * _REPORT.size if pool.concurrency > 1 else 0)


def write_orders(fd: int, stop: bool, closed_queues: int) -> None:
    """Bit n of `closed_queues` stands for the pool's nth queue."""
    os.pwrite(fd, _ORDERS.pack(stop, closed_queues), 0)


def note_renewal(fd: int) -> None:
    os.pwrite(fd, _TIME.pack(time.monotonic()), _RENEWED_AT)


def offer_side_workers(fd: int, is_offered: bool) -> None:
    os.pwrite(fd, bytes([is_offered]), _SIDE_WORKERS_AT)


def read_passed_over_at(fd: int) -> float:
    """When the worker last left a job for a side worker."""
    return float(_TIME.unpack(_read_steadily(fd, _TIME.size, _PASSED_OVER_AT))[0])


def read_is_leaving(fd: int) -> bool:
    """Whether the worker takes no more jobs, for a reason of its own."""
    return any(os.pread(fd, 1, _LEAVING_AT))


def read_uses_sql(fd: int) -> bool:
    """Whether the app has connected to PostgreSQL in this worker."""
    return any(os.pread(fd, 1, _USES_SQL_AT))


def read_room_until(fd: int) -> float:
    """When the worker last had a free place and no job for it. Infinite if it has one now."""
    return float(_TIME.unpack(_read_steadily(fd, _TIME.size, _ROOM_AT))[0])


def read_report(fd: int) -> WorkerReport:
    return _report(_REPORT.unpack(_read_steadily(fd, _REPORT.size, _REPORT_AT)))


def read_places(fd: int, pool: Pool) -> list[WorkerReport]:
    """The report of each place that has had a job."""
    if pool.concurrency == 1:
        return [report] if (report := read_report(fd)).job_id else []
    data = _read_steadily(fd, page_size(pool) - _PAGE_SIZE, _PAGE_SIZE)
    return [_report(fields) for fields in _REPORT.iter_unpack(data) if fields[0]]


def _read_steadily(fd: int, size: int, at: int) -> bytes:
    data = b""
    for _ in range(5):  # The worker may be writing.
        data, earlier = os.pread(fd, size, at), data
        if data == earlier:
            break
    return data


def _report(fields: tuple[int, float, int, bytes, bytes]) -> WorkerReport:
    state, deadline, attempt, job_id, job = fields
    return WorkerReport(WorkerState(state), deadline, attempt, _text(job_id), _text(job))


def read_exit_reason(fd: int) -> str:
    """Why the worker stopped, or could not boot."""
    return _text(os.pread(fd, _PAGE_SIZE - _REASON_AT, _REASON_AT))


class StatusPage:
    """The worker's side. It costs no system call, since it is used twice for each job."""

    def __init__(self, fd: int) -> None:
        self._memory = mmap.mmap(fd, 0)
        os.close(fd)

    def orders(self) -> tuple[bool, int]:
        return _ORDERS.unpack_from(self._memory)

    def since_renewal(self) -> float:
        """How long ago the supervisor last renewed the lease."""
        return time.monotonic() - float(_TIME.unpack_from(self._memory, _RENEWED_AT)[0])

    def note_room(self, until: float) -> None:
        self._memory[_ROOM_AT : _ROOM_AT + _TIME.size] = _TIME.pack(until)

    def has_side_workers(self) -> bool:
        return bool(self._memory[_SIDE_WORKERS_AT])

    def note_passing_over(self) -> None:
        self._memory[_PASSED_OVER_AT : _PASSED_OVER_AT + _TIME.size] = _TIME.pack(time.monotonic())

    def note_leaving(self, is_leaving: bool) -> None:
        self._memory[_LEAVING_AT] = is_leaving

    def note_sql(self) -> None:
        self._memory[_USES_SQL_AT] = True

    def start_job(self, deadline: float, attempt: int, job_id: str, job: str) -> None:
        report = _REPORT.pack(WorkerState.BUSY, deadline, attempt, job_id.encode(), job.encode())
        self._memory[_REPORT_AT:_REPORT_END] = report

    def start_job_at(self, place: int, attempt: int, job_id: str, job: str) -> None:
        at = _PAGE_SIZE + place * _REPORT.size
        report = _REPORT.pack(WorkerState.BUSY, 0, attempt, job_id.encode(), job.encode())
        self._memory[at : at + _REPORT.size] = report

    def enter_at(self, place: int, state: WorkerState) -> None:
        self._memory[_PAGE_SIZE + place * _REPORT.size] = state

    def set_deadline(self, deadline: float) -> None:
        self._memory[_REPORT_AT : _REPORT_AT + _DEADLINE.size] = _DEADLINE.pack(
            WorkerState.BUSY, deadline
        )

    def state(self) -> int:
        return self._memory[_REPORT_AT]

    def deadline(self) -> float:
        """0 unless a job is running that has one."""
        state, deadline = _DEADLINE.unpack_from(self._memory, _REPORT_AT)
        return float(deadline) if state == WorkerState.BUSY else 0.0

    def start_boot(self) -> None:
        """For a late import of the app. The deadline's field holds the time at which it began."""
        report = _REPORT.pack(WorkerState.BOOTING, time.monotonic(), 0, b"", b"")
        self._memory[_REPORT_AT:_REPORT_END] = report

    def enter(self, state: WorkerState) -> None:
        self._memory[_REPORT_AT] = state

    def set_exit_reason(self, reason: str) -> None:
        size = _PAGE_SIZE - _REASON_AT
        text = reason.encode(errors="replace")[:size]
        self._memory[_REASON_AT:_PAGE_SIZE] = text.ljust(size, b"\0")


def _text(data: bytes) -> str:
    return data.rstrip(b"\0").decode(errors="replace")
