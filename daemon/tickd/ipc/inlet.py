"""Between a supervisor and its inlet: a spec at the start, then a page that both can read.

A restarted supervisor reads the pages of inlets that run older code, so the layout may only grow.
"""

import os
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct

from tickd.model.config import Inlet

PAGE_SIZE = 4096
LONGEST_ERROR, MOST_QUEUES = 600, 4
_REPORT_AT = 16

InletState = Literal["booting", "polling", "waiting", "paused", "failing", "stopping"]


class InletSpec(Struct, frozen=True):
    inlet: Inlet
    app: tuple[str, ...]
    folder: str
    store: str
    namespace: str
    supervisor: int
    page_fd: int

    def __repr__(self) -> str:
        """Error reporters send a frame's variables, and a store's URL may have a password."""
        return f"<InletSpec {self.inlet.name}>"


class Orders(NamedTuple):
    stop: bool
    pause: bool


class InletReport(Struct, frozen=True):
    state: InletState = "booting"
    at: float = 0.0
    """When it was written, by the monotonic clock."""
    taken: int = 0
    error: str = ""
    waiting_for: tuple[str, ...] = ()


def write_orders(fd: int, orders: Orders) -> None:
    os.pwrite(fd, bytes(orders), 0)


def read_orders(fd: int) -> Orders:
    return Orders(*map(bool, os.pread(fd, 2, 0)))


def write_report(fd: int, report: InletReport) -> None:
    os.pwrite(fd, msgspec.json.encode(report) + b"\n", _REPORT_AT)


def read_report(fd: int) -> InletReport | None:
    """None if there is none yet, or the inlet is just writing it."""
    line = os.pread(fd, PAGE_SIZE, _REPORT_AT).partition(b"\n")[0]
    try:
        return msgspec.json.decode(line, type=InletReport)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
