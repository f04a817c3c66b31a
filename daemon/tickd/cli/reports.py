"""Tasks and history, as tables and as JSON. The JSON fields are a public interface."""

import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, tzinfo
from typing import Any

import click
import msgspec

from tickd.cli.columns import Cell, Column, Moment
from tickd.cli.output import iso_or_none, print_json
from tickd.cli.tables import print_table
from tickd.model.config import Config
from tickd.model.control import Flags
from tickd.model.run import Record, Summary
from tickd.model.task import Task
from tickd.model.units import format_duration, iso
from tickd.operations.history import explained
from tickd.operations.schedule import next_slot
from tickd.timing.words import expression_of, in_words
from tickd.timing.zones import zone_named

_TASK_COLUMNS = (
    Column("task", least=24),
    Column("schedule", least=22),
    Column("next", "state"),
    Column("last", "state"),
    Column("user", optional=True),
    Column("command", least=16, optional=True),
)
_HISTORY_COLUMNS = (
    Column("due"),
    Column("task", least=20),
    Column("host", least=10, optional=True),
    Column("status", "state"),
    Column("took", "number"),
    Column("exit", "number"),
    Column("why", least=20),
)


def tasks(config: Config, summaries: Mapping[str, Summary], flags: Flags, as_json: bool) -> None:
    now = time.time()

    def described(task: Task) -> dict[str, Any]:
        slot, zone = next_slot(config, task, now), config.zone_of(task)
        last = summaries.get(task.name, Summary()).last_run
        return {
            "name": task.name,
            "schedule": expression_of(task),
            "in_words": in_words(task),
            "timezone": zone,
            "command": str(task.action),
            "user": task.user or None,
            "description": task.description or None,
            "next": iso(slot, zone_named(zone)) if slot else None,
            "paused": flags.paused or task.name in flags.paused_tasks,
            "last_status": last and last.status,
            "last_run": last and iso_or_none(last.started_at),
        }

    found = [described(task) for task in config.tasks]
    if as_json:
        return print_json(found)
    if not found:
        return click.echo("No tasks are defined.")
    rows = [
        (t["name"], t["in_words"], _next_cell(t, config), t["last_status"], t["user"], t["command"])
        for t in found
    ]
    print_table(_TASK_COLUMNS, rows)


def _next_cell(task: Mapping[str, Any], config: Config) -> Cell:
    if task["paused"] or not task["next"]:
        return "paused" if task["paused"] else "-"
    slot, zone = datetime.fromisoformat(task["next"]), task["timezone"]
    return Moment(slot.timestamp(), zone_named(zone), zone != config.settings.timezone)


def history(
    records: Sequence[Record], zone: tzinfo, with_host: bool, as_json: bool, is_filtered: bool
) -> None:
    if as_json:
        return print_json([record_as_data(record) for record in records])
    if not records:
        return click.echo("Nothing in history matches." if is_filtered else "Nothing has run yet.")
    print_table(
        _HISTORY_COLUMNS,
        [
            (
                *(Moment(r.due, zone), r.task, r.host * with_host),
                r.status + f" x{r.count}" * (r.count > 1),
                None if r.duration is None else format_duration(r.duration),
                r.exit_code,
                explained(r),
            )
            for r in records
        ],
    )


def record_as_data(record: Record) -> dict[str, Any]:
    instants = {key: iso_or_none(getattr(record, key)) for key in ("due", "started_at", "last_due")}
    return msgspec.structs.asdict(record) | instants | {"detail": record.detail or None}


def outputs_as_json(pieces: Iterable[tuple[Record, bytes]], stream: bool) -> None:
    items = (
        record_as_data(r) | {"output": output.decode(errors="replace")} for r, output in pieces
    )
    if not stream:
        return print_json(list(items))
    for item in items:
        print_json(item, indent=-1)
