"""The guarantees, checked against the records that tasks and jobs kept themselves."""

from collections import Counter, defaultdict
from contextlib import suppress
from statistics import median

import msgspec
import psutil

from soak.racing import broken_races
from soak.world import TALK_LINES
from support.ledger import slots_of

# How far the last quarter's median may be above the second quarter's.
_SLACK = {"memory, KB": 2048, "descriptors": 4, "zombies": 1, "state, KB": 256, "state, files": 8}


def gauges(host):
    """Write-ahead logs are left out: they grow to a fixed size, and are then reused."""
    process, zombies, sizes = psutil.Process(host.supervisor.pid), 0, []
    for child in process.children():
        with suppress(psutil.Error):
            zombies += child.status() == psutil.STATUS_ZOMBIE
    for file in (host.project / ".tickd").rglob("*"):
        with suppress(OSError):
            sizes.append(0 if file.name.endswith("-wal") else file.stat().st_blocks // 2)
    values = (process.memory_info().rss // 1024, process.num_fds(), zombies, sum(sizes), len(sizes))
    return dict(zip(_SLACK, values, strict=True))


def trends(readings):
    quarter = max(1, len(readings) // 4)
    spans = (readings[quarter : 2 * quarter], readings[-quarter:])
    return {name: [median(reading[name] for reading in span) for span in spans] for name in _SLACK}


def growth(readings):
    for name, (early, late) in trends(readings).items():
        if late - early > _SLACK[name]:
            yield f"grew: {name}, from {early} to {late}"


def broken_guarantees(world):
    for host in world.hosts:
        yield from _of_slots(world, host)
        yield from _of_output(host)
        for supervisor in host.project.supervisors:
            with open(supervisor.log_path, "rb") as log:
                if any(b"supervisor.bug" in line for line in log):
                    yield f"a bug was logged: {supervisor.log_path}"
    for file in ("shared", *(f"tick-{host.name}" for host in world.hosts)):
        if doubled := [slot for slot, n in Counter(slots_of(world.records, file)).items() if n > 1]:
            yield f"ran twice: {file}, at {doubled[:5]}"
    for task, count in Counter(world.records.lines("overlaps")).items():
        yield f"overlapped: {task}, {count} times"
    if lost := lost_jobs(world):
        yield f"lost: {len(lost)} jobs, such as {sorted(lost)[:5]}"
    yield from broken_flows(world)
    yield from broken_races(world)
    yield from world.violations


def lost_jobs(world):
    return set(world.records.lines("accepted")) - set(world.records.lines("ran"))


def broken_flows(world):
    """A callback may run again, as any job may, but under one id and with all the results."""
    seen = defaultdict(set)
    for line in world.records.lines("callbacks"):
        flow, name, job_id, *results = line.split()
        seen[flow].add((name, job_id, *results))
    expected = [(name, "0", "2", "9") for name in ("always", "link", "then")]
    for flow in world.records.lines("flows"):
        if sorted((name, *results) for name, _, *results in seen[flow]) != expected:
            yield f"a flow went wrong: {flow}, with {sorted(seen[flow])}"


def _of_output(host):
    """A run that ended while no supervisor was there may lack its end, but nothing before that."""
    for run, lines in host.talked.items():
        if lines is None or (host.history[run].status == "ok" and lines != TALK_LINES):
            yield f"output is not whole: in the history of {host.name}, run {run}"
    logged = [run for supervisor in host.project.supervisors for run in _logged_runs(supervisor)]
    for run, lines in logged:
        if lines != TALK_LINES:
            yield f"output is not whole: in the log of {host.name}, run {run}"
    if not logged or not host.talked:
        yield f"output is not whole: there is none on {host.name}"


def _logged_runs(supervisor):
    """The talker's runs that this supervisor saw through, and how far their lines count up."""
    counted = {}
    with open(supervisor.log_path, "rb") as log:
        for line in log:
            if b'"task":"talker"' not in line or not line.endswith(b"\n"):
                continue
            event = msgspec.json.decode(line)
            if event["event"] == "task.started":
                counted[event["run"]] = 0
            elif event["event"] == "task.output" and (so_far := counted.get(event["run"], -1)) >= 0:
                counted[event["run"]] = so_far + 1 if event["line"] == f"{so_far + 1:099}" else -1
            elif event.get("status") == "ok" and event["run"] in counted:
                yield event["run"], counted[event["run"]]


def _of_slots(world, host):
    for task in ("tick", "shared", "alone", "alone-anywhere", "overdue"):
        records = [record for record in host.history.values() if record.task == task]
        if fault := _gap_in(records):
            yield f"unaccounted for: {task} on {host.name}: {fault}"
    ran = set(slots_of(world.records, f"tick-{host.name}"))
    ticks = [record for record in host.history.values() if record.task == "tick"]
    succeeded = {record.due for record in ticks if record.status == "ok"}
    started = {record.due for record in ticks if record.status != "skipped"}
    if not succeeded or not succeeded <= ran <= started:
        yield f"history is wrong: tick on {host.name}, at {sorted(ran ^ succeeded)[:5]}"


def _gap_in(records):
    """Each second from the first to the last is in exactly one record.

    Equal skips may have a waiting slot between them, so they are matched by their number.
    """
    if not records:
        return "no records"
    first, last = min(r.due for r in records), max(r.last_due or r.due for r in records)
    runs = Counter(record.due for record in records if record.status != "skipped")
    if (total := sum(record.count for record in records)) != last - first + 1:
        return f"{total} slots in {last - first + 1:.0f} seconds"
    if any(record.status == "running" for record in records):
        return "a run never ended"
    return "a slot has two runs" if max(runs.values(), default=1) > 1 else ""
