"""Scheduled `date` commands. A task's start is the time that it printed."""

import os
import shutil
import sys
import time
from collections import defaultdict
from statistics import median

from bench.rig import cpu_seconds, megabytes, scratch
from support.waiting import until

_DATE = ["date", "+%s.%N"]


def idle_tasks(count):
    return "".join(
        f'[tasks.task-{n}]\ncommand = "date +%s.%N # {n}"\n'
        f'cron = "{n % 60} {n // 60 % 24} 29 2 *"\n'
        for n in range(count)
    )


def _start(name, project, count, every):
    """Returns the process, and a function that gives the start times so far."""
    if name == "APScheduler":
        words = ["-m", "bench.apps.with_apscheduler", count, every]
        process = project.start(*words, program=sys.executable, ready=False)
        until((project / "ready").exists, 120)
        return process, lambda: list(map(float, project.lines("started")))
    due = "".join(f"[tasks.t{n}]\ncommand = {_DATE}\nevery = {every}\n" for n in range(count))
    project.config(due if every else idle_tasks(count))
    process = project.start()
    return process, lambda: [float(event["line"]) for event in process.events("task.output")]


def _bare_loop(project, count, every, slots):
    program = shutil.which("date")
    with open(project / "started", "a") as started:
        output = [(os.POSIX_SPAWN_DUP2, started.fileno(), 1)]
        for _ in range(slots):
            time.sleep(every - time.time() % every)
            pids = [
                os.posix_spawn(program, _DATE, project.env, file_actions=output)
                for _ in range(count)
            ]
            for pid in pids:
                os.waitpid(pid, 0)
    return list(map(float, project.lines("started")))


def last_start(name, count, every, slots):
    """Milliseconds from a slot to the start of the last of its tasks: the median over slots."""
    with scratch() as project:
        if name == "bare posix_spawn loop":
            starts = _bare_loop(project, count, every, slots)
        else:
            _, read_starts = _start(name, project, count, every)
            time.sleep(every * slots + every * 0.9 - time.time() % every)
            starts = read_starts()
    by_slot = defaultdict(list)
    for start in starts:
        by_slot[start // every].append(start % every)
    return median(max(late) for late in by_slot.values() if len(late) == count) * 1000


def idle(name, count=10_000, seconds=60):
    """Resident megabytes, and milliseconds of CPU a minute, once it has settled."""
    with scratch() as project:
        process, _ = _start(name, project, count, 0)
        time.sleep(3)
        before = cpu_seconds(process.pid)
        time.sleep(seconds)
        return megabytes(process.pid), (cpu_seconds(process.pid) - before) * 60_000 / seconds
