"""Tasks, status and history, as tables and as JSON. The JSON fields are a public interface."""

import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo
from typing import Any

import click
import msgspec

from tickd.cli.output import clock_time, iso_or_none, print_json, print_table
from tickd.model.config import Config
from tickd.model.control import Flags
from tickd.model.run import Record, Summary
from tickd.model.task import Task
from tickd.model.text import printable
from tickd.model.units import format_duration, format_size, iso
from tickd.operations.history import explained
from tickd.operations.schedule import next_slot
from tickd.operations.status import InstallationStatus, pause_notes
from tickd.timing.words import expression_of, in_words
from tickd.timing.zones import zone_named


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
    headings = ["task", "schedule", "next", "last", "user", "command"]
    keys = ["name", "in_words", "next", "last_status", "user", "command"]
    for task in found:
        task["next"] = task["next"].replace("T", " ") if task["next"] else "-"
        task["next"] = "paused" if task["paused"] else task["next"]
    print_table(headings, [[task[key] for key in keys] for task in found])


def status(found: InstallationStatus, state_dir: str, as_json: bool) -> None:
    beats = [supervisor.heartbeat for supervisor in found.supervisors]
    if as_json:
        return print_json(_status_as_data(found))
    now = time.time()
    if alive := [supervisor.heartbeat for supervisor in found.alive]:
        print_table(
            ["host", "pid", "state", "role", "up", "tasks", "memory", "version"],
            [
                (
                    *(b.host, b.pid, b.state, b.role, format_duration(max(0, b.at - b.started_at))),
                    *(b.tasks, format_size(b.memory), b.version),
                )
                for b in alive
            ],
        )
    else:
        click.echo(f"No supervisor {'answers' if found.stuck else 'is running'} in {state_dir}.")
    several = len({beat.host for beat in beats}) > 1
    running = [
        (
            r.task,
            r.pid,
            r.phase,
            r.started_at and format_duration(max(0, now - r.started_at)),
            r.id,
            b.host * several,
        )
        for b in beats
        for r in b.running
    ]
    _section(["task", "pid", "state", "for", "run", "host"], running)
    workers = [
        (w.pool, w.pid, w.state, ",".join(w.queues), w.doing, b.host * several)
        for b in beats
        for w in b.serving
    ]
    _section(["pool", "pid", "state", "queues", "job", "host"], workers)
    inlets = [
        (i.name, i.pid, i.state, i.taken, ",".join(i.waiting_for), b.host * several)
        for b in beats
        for i in b.inlets
    ]
    _section(["sqs", "pid", "state", "taken", "waiting for", "host"], inlets)
    lines = [*pause_notes(found), *named_pauses(found.flags)]
    for problem in found.problems:
        text = "\n  ".join(map(printable, problem.split("\n")))
        lines.append(f"{click.style('problem:', fg='red')} {text}")
    if lines:
        click.echo("\n" + "\n".join(lines))


def named_pauses(flags: Flags) -> list[str]:
    groups = {"tasks": flags.paused_tasks, "queues": flags.paused_queues}
    return [
        printable(f"Paused {kind}: {', '.join(sorted(names))}")
        for kind, names in groups.items()
        if names
    ]


def history(records: Sequence[Record], zone: tzinfo, with_host: bool, as_json: bool) -> None:
    if as_json:
        return print_json([record_as_data(record) for record in records])
    if not records:
        return click.echo("Nothing has run yet.")
    print_table(
        ["due", "task", "host", "status", "took", "exit", "why"],
        [
            (
                *(clock_time(r.due, zone), r.task, r.host * with_host),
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


def _section(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    if rows:
        click.echo()
        print_table(headings, rows)


def _status_as_data(found: InstallationStatus) -> dict[str, Any]:
    beats = [supervisor.heartbeat for supervisor in found.supervisors]
    asdict = msgspec.structs.asdict
    running = [
        asdict(run)
        | {"host": b.host, "due": iso(run.due), "started_at": iso_or_none(run.started_at)}
        for b in beats
        for run in b.running
    ]
    return {
        "supervisors": [
            {
                key: getattr(beat, key)
                for key in ("host", "pid", "state", "role", "version", "tasks")
            }
            | {"memory": beat.memory, "started_at": iso(beat.started_at), "problems": beat.problems}
            for beat, _, _ in found.alive
        ],
        "running": [run for run in running if run["phase"] != "waiting"],
        "waiting": [run for run in running if run["phase"] == "waiting"],
        "workers": [asdict(worker) | {"host": b.host} for b in beats for worker in b.workers],
        "shrunk_pools": [{"pool": p.pool, "host": b.host} for b in beats for p in b.shrunk_pools],
        "inlets": [asdict(inlet) | {"host": b.host} for b in beats for inlet in b.inlets],
        "paused": found.flags.paused,
        "maintenance": found.flags.down,
        "paused_tasks": sorted(found.flags.paused_tasks),
        "paused_queues": sorted(found.flags.paused_queues),
        "problems": found.problems,
    }
