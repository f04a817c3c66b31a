"""The rules of history that every store shares."""

from tickd.model.run import Record, Summary
from tickd.model.units import DAY, MB

OUTPUT_PER_TASK = 8 * MB
# Longer than the gap between a yearly task's runs.
FORGET_TASK_AFTER = 400 * DAY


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
