"""`status`, as tables and as JSON. The JSON fields are a public interface."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

import click
import msgspec

from tickd.cli.columns import Cell, Column
from tickd.cli.output import iso_or_none, print_json, styled
from tickd.cli.tables import print_table
from tickd.model.control import Flags, Heartbeat
from tickd.model.text import plural, printable
from tickd.model.units import format_duration, format_size, iso
from tickd.operations.alerts import Alert, Findings
from tickd.operations.status import InstallationStatus, pause_notes

_FAILING_SHOWN = 10
_PID, _STATE, _HOST = Column("pid"), Column("state", "state"), Column("host", least=12)
_SUPERVISOR_COLUMNS = (
    *(Column("host", least=16), _PID, _STATE, Column("role"), Column("up", "number")),
    *(Column("tasks", "number"), Column("memory", "number"), Column("version", optional=True)),
)
_RUN_COLUMNS = (
    *(Column("task", least=20), _PID, _STATE, Column("for", "number")),
    *(Column("run", optional=True), _HOST),
)
_WORKER_COLUMNS = (
    *(Column("pool", least=12), _PID, _STATE, Column("queues", least=12)),
    *(Column("job", least=24), _HOST),
)
_INLET_COLUMNS = (
    *(Column("sqs", least=16), _PID, _STATE, Column("taken", "number")),
    *(Column("waiting for", least=12), _HOST),
)


def print_status(
    found: InstallationStatus, findings: Findings, state_dir: str, as_json: bool
) -> None:
    if as_json:
        return print_json(_as_data(found, findings))
    if alive := [supervisor.heartbeat for supervisor in found.alive]:
        print_table(_SUPERVISOR_COLUMNS, map(_supervisor_row, alive))
    else:
        click.echo(f"No supervisor {'answers' if found.stuck else 'is running'} in {state_dir}.")
    _print_work([supervisor.heartbeat for supervisor in found.supervisors])
    faults = [*findings.problems, *_in_words(findings.alerts)]
    if lines := [*pause_notes(found), *named_pauses(found.flags), *map(_as_problem, faults)]:
        click.echo("\n" + "\n".join(lines))


def named_pauses(flags: Flags) -> list[str]:
    groups = {"tasks": flags.paused_tasks, "queues": flags.paused_queues}
    return [
        printable(f"Paused {kind}: {', '.join(sorted(names))}")
        for kind, names in groups.items()
        if names
    ]


def _supervisor_row(b: Heartbeat) -> Sequence[Cell]:
    up = format_duration(max(0, b.at - b.started_at))
    return b.host, b.pid, b.state, b.role, up, b.tasks, format_size(b.memory), b.version


def _print_work(beats: Sequence[Heartbeat]) -> None:
    def since(instant: float | None) -> str | None:
        return format_duration(max(0, time.time() - instant)) if instant else None

    several = len({beat.host for beat in beats}) > 1
    running = [
        (r.task, r.pid, r.phase, since(r.started_at), r.id, b.host * several)
        for b in beats
        for r in b.running
    ]
    workers = [
        (w.pool, w.pid, w.state, ",".join(w.queues), w.doing, b.host * several)
        for b in beats
        for w in b.serving
    ]
    inlets = [
        (i.name, i.pid, i.state, i.taken, ",".join(i.waiting_for), b.host * several)
        for b in beats
        for i in b.inlets
    ]
    _section(_RUN_COLUMNS, running)
    _section(_WORKER_COLUMNS, workers)
    _section(_INLET_COLUMNS, inlets)


def _in_words(alerts: Sequence[Alert]) -> Iterator[str]:
    tasks = [alert for alert in alerts if alert.kind == "task"]
    for _, name, text, at in tasks[:_FAILING_SHOWN]:
        ago = format_duration(max(round(time.time() - (at or 0)), 1))
        yield f'task "{name}": {text}, {ago} ago'
    if more := len(tasks[_FAILING_SHOWN:]):
        yield f"{plural(more, 'more task')} failed last time; see `tickd list`"
    for kind, name, text, _ in alerts:
        if kind == "failed_jobs":
            yield f'queue "{name}": {text}; see `tickd failed list`'
        elif kind != "task":
            yield f'queue "{name}": {text}' if name else text


def _as_problem(text: str) -> str:
    label = "problem:"
    lines = list(map(printable, f"{label} {text}".split("\n")))
    if sys.stdout.isatty():
        from tickd.cli.terminal_tables import wrapped  # It imports rich.

        lines = [part for line in lines for part in wrapped(line, margin=2)]
    return styled(label, "red") + "\n  ".join(lines).removeprefix(label)


def _section(columns: Sequence[Column], rows: Sequence[Sequence[Cell]]) -> None:
    if rows:
        click.echo()
        print_table(columns, rows)


def _as_data(found: InstallationStatus, findings: Findings) -> dict[str, Any]:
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
        "problems": findings.problems,
        "alerts": [a._asdict() | {"at": iso_or_none(a.at)} for a in findings.alerts],
    }
