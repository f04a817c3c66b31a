"""Runs the benchmarks, and prints Markdown tables."""

import argparse
import os
import platform
import sqlite3
import subprocess
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.metadata import version
from statistics import median

from bench import backlog, growth, load, postgres, queues, tasks
from support.postgres_server import programs, version_of
from support.redis_server import RedisServer, program

ON_SQLITE = ["tickd", "Huey", "Huey, fsync off"]
ON_REDIS = ["tickd", "Huey", "Dramatiq", "Celery"]
ON_POSTGRES = ["tickd", "pgqueuer", "procrastinate", "django-tasks-db"]
STORES = ["SQLite", "Redis", "PostgreSQL"]
SCHEDULERS = ["tickd", "bare posix_spawn loop", "APScheduler"]


def number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def row(*cells):
    print(
        "| " + " | ".join(number(c) if isinstance(c, float) else c for c in cells) + " |",
        flush=True,
    )


def heading(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def rounds(count, measures):
    """Each round measures everybody once, so that a slow minute does not favour anyone."""
    results = defaultdict(list)
    for _ in range(count):
        for name, measure in measures.items():
            results[name].append(measure())
    return results


def report(work, results):
    ours = median(next(iter(results.values())))
    for name, values in results.items():
        spread = f"{number(min(values))} to {number(max(values))}"
        row(work, name, median(values), spread, ours / median(values) if median(values) else "-")
        work = ""


def each(measure, names, *arguments):
    return {name: partial(measure, name, *arguments) for name in names}


def on_each_store(measure):
    return {f"tickd on {store}": partial(measure, store) for store in STORES}


def comparisons():
    """For each section, its works: what is measured, and how for each contender."""

    def in_bulk(store):
        return {
            "tickd": partial(queues.enqueue_many, "tickd", store),
            "tickd, one by one": partial(queues.enqueue, "tickd", store),
        }

    def many_at_once(wait, count):
        """`count` is for tickd: enough that its drain, too, takes several seconds."""
        ours = partial(queues.drain, "tickd, 2 x 100", wait=wait, count=count)
        peers = each(queues.drain, ["taskiq", "SAQ"], "Redis", wait)
        return {
            "tickd": partial(ours, "Redis"),
            **peers,
            "tickd on SQLite": partial(ours, "SQLite"),
        }

    def on_postgres(counts, wait=0):
        """Each contender gets as many jobs as take it a few seconds."""
        return {
            name.removesuffix(", 2 x 100"): partial(queues.drain, name, "PostgreSQL", wait, count)
            for name, count in counts.items()
        }

    def async_on_postgres(wait, count):
        ours, bare = "tickd, 2 x 100", "a bare loop, 2 x 100"
        counts = {ours: count, "pgqueuer": 20_000, "procrastinate, 2 x 100": 1000, bare: count}
        return on_postgres(counts, wait)

    def batches(name, store):
        measures = {
            "a batch of 100,000": partial(queues.drain_batch, name, store, 100_000),
            "a batch of 10,000": partial(queues.drain_batch, name, store, 10_000),
            "100,000 plain jobs": partial(queues.drain, name, store, count=100_000),
        }
        if (name, store) == ("tickd", "Redis"):
            chord = partial(queues.drain_batch, "Celery chord", store, 10_000)
            measures["a Celery chord of 10,000"] = chord
        return measures

    plain = {"tickd": 50_000, "a bare loop": 50_000, "procrastinate": 1000, "django-tasks-db": 1000}
    return {
        "postgres": {
            "Empty async jobs, PostgreSQL, jobs/s": async_on_postgres(0, 100_000),
            "Async jobs that wait 50 ms, PostgreSQL, jobs/s": async_on_postgres(0.05, 20_000),
            "Drain, PostgreSQL, jobs/s": on_postgres(plain),
            "Enqueue, PostgreSQL, jobs/s": each(
                queues.enqueue, [*ON_POSTGRES, "a bare loop"], "PostgreSQL"
            ),
            "Dispatch to start, PostgreSQL, ms": each(queues.latency, ON_POSTGRES, "PostgreSQL"),
        },
        "async": {
            "Empty async jobs, Redis, jobs/s": many_at_once(0, 200_000),
            "Async jobs that wait 50 ms, Redis, jobs/s": many_at_once(0.05, queues.JOBS),
            "A worker with 1,000 waiting jobs, MB": {
                f"tickd on {store}": partial(queues.memory_with_waiting_jobs, store)
                for store in ("Redis", "SQLite")
            },
        },
        "drain": {
            "Drain, SQLite, jobs/s": each(queues.drain, ON_SQLITE, "SQLite"),
            "Drain, Redis, jobs/s": each(queues.drain, [*ON_REDIS, "Dramatiq, 1 thread"], "Redis"),
        },
        "flows": {
            f"Batch, {kind}, {store}, jobs/s": batches(name, store)
            for store in STORES
            for kind, name in [("plain jobs", "tickd"), ("async jobs", "tickd, 2 x 100")]
        },
        "limits": {
            "Chains of three, jobs/s": on_each_store(
                lambda store: queues.drain("tickd", store, count=9000, how="chains")
            ),
            "Jobs with 100 keys, jobs/s": on_each_store(
                lambda store: queues.drain("tickd", store, count=10_000, how="keyed")
            ),
            "Behind a full key, ms": on_each_store(queues.start_behind_a_full_key),
        },
        "enqueue": {
            "Enqueue, SQLite, jobs/s": each(
                queues.enqueue, [*ON_SQLITE, "Huey, fsync on"], "SQLite"
            ),
            "Enqueue, Redis, jobs/s": each(queues.enqueue, ON_REDIS, "Redis"),
            "dispatch_many, SQLite, jobs/s": in_bulk("SQLite"),
            "dispatch_many, Redis, jobs/s": in_bulk("Redis"),
        },
        "latency": {
            "Dispatch to start, SQLite, ms": each(queues.latency, ["tickd", "Huey"], "SQLite"),
            "Dispatch to start, Redis, ms": each(queues.latency, ON_REDIS, "Redis"),
        },
        "tasks": {
            "200 tasks, last start, ms": each(tasks.last_start, SCHEDULERS, 200, 2, 3),
            "One task, lateness, ms": each(tasks.last_start, SCHEDULERS, 1, 1, 5),
        },
    }


def report_idle(count):
    names = ["tickd", "APScheduler"]
    with ThreadPoolExecutor() as threads:  # Side by side, since both are asleep.
        measured = [list(threads.map(tasks.idle, names)) for _ in range(count)]
    results = dict(zip(names, zip(*measured, strict=True), strict=True))
    for at, unit in enumerate(["MB", "ms of CPU a minute"]):
        report(f"10,000 idle tasks, {unit}", {n: [v[at] for v in vs] for n, vs in results.items()})


def report_growth():
    heading("Work", "Measure", "At a tenth", "At full size", "Ratio")
    for work, measure, size in [
        ("100,000 tasks", growth.tasks, 100_000),
        ("2,000 runs at once", growth.runs, 2000),
        ("A million waiting jobs, SQLite", growth.waiting_jobs, 1_000_000),
        (
            "A million waiting jobs, Redis",
            partial(growth.waiting_jobs, redis_server=RedisServer),
            1_000_000,
        ),
        ("A million waiting jobs, PostgreSQL", growth.waiting_jobs_on_postgres, 1_000_000),
        ("A million history records", growth.history, 1_000_000),
        ("The dashboard, 10,000 tasks", growth.dashboard, 10_000),
    ]:
        small, large = measure(size // 10), measure(size)
        for at, fact in enumerate(small):
            row("" if at else work, fact, small[fact], large[fact], large[fact] / small[fact])


def main():
    compared = comparisons()
    sections = [*compared, "idle", "growth", "backlog", "vacuum", "load"]
    parser = argparse.ArgumentParser(prog="make bench ARGS=")
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()

    redis = subprocess.check_output([program(), "--version"], text=True).split()[2]
    peers = ", ".join(
        f"{name} {version(name)}"
        for name in (
            *("huey", "dramatiq", "celery", "taskiq", "saq", "apscheduler"),
            *("pgqueuer", "procrastinate", "django-tasks-db"),
        )
    )
    print(
        f"{os.cpu_count()} cores, Python {platform.python_version()}, "
        f"SQLite {sqlite3.sqlite_version}, PostgreSQL {version_of(programs() / 'postgres')}"
    )
    print(f"Redis {redis.removeprefix('v=')}, {peers}; medians of {arguments.rounds} rounds")
    heading("Work", "Who", "Median", "Range", "tickd / this")
    for section in arguments.only:
        for work, measures in compared.get(section, {}).items():
            report(work, rounds(arguments.rounds, measures))
    if "idle" in arguments.only:
        report_idle(arguments.rounds)
    if "growth" in arguments.only:
        report_growth()
    if "backlog" in arguments.only:
        heading("A million waiting and 100,000 failed jobs, s", *STORES)
        measured = [backlog.measure(store) for store in STORES]
        for what in measured[0]:
            row(what, *(facts[what] for facts in measured))
    if "vacuum" in arguments.only:
        heading("PostgreSQL over time", "Measured")
        for what, value in (postgres.steady_load() | postgres.old_snapshot()).items():
            row(what, value)
    if "load" in arguments.only:
        heading("Load on Redis", "Round trips", "Commands", "CPU, µs")
        for what, cost in load.measure().items():
            row(what, *cost)


main()
