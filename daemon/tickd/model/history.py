"""The rules of history, which the journal and every store share."""

from typing import NamedTuple

from tickd.model.run import Record, Summary
from tickd.model.units import DAY, MB

OUTPUT_PER_TASK = 8 * MB
# Longer than the gap between a yearly task's runs.
FORGET_TASK_AFTER = 400 * DAY


class Retention(NamedTuple):
    """How much history a task keeps. 0 is no limit."""

    runs: int = 1000
    seconds: float = 0.0


class Entry(NamedTuple):
    """A record on its way into history. With no output, the stored one stays."""

    record: Record
    output: bytes = b""


def counted(record: Record | None) -> int:
    """How many slots a stored record has added to its task's totals."""
    return 0 if record is None or record.status == "running" else record.count


def add_to_summary(summary: Summary, record: Record, before: Record | None) -> None:
    if more := counted(record) - counted(before):
        summary.counts[record.status] = summary.counts.get(record.status, 0) + more
    if record.status not in ("running", "skipped"):
        summary.last_run = record
    if record.status == "ok":
        summary.last_success = record.ended_at
