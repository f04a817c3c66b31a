"""Promise 5, under SIGKILL."""

import os
import random
import signal
from collections import Counter

import psutil
import pytest

from support.waiting import until

JOBS = 3000


APP = """
import asyncio

@job(max_crashes=0)
def work(n):
    time.sleep(0.003 * {concurrency} if current_job().attempt == 1 else 0)
    note("ran", n)

@job(max_crashes=0)
async def awaits(n):
    await asyncio.sleep(0.003 * {concurrency} if current_job().attempt == 1 else 0)
    note("ran", n)
"""


@pytest.mark.parametrize("concurrency", [1, 20])
def test_jobs_survive_kills_of_workers_and_supervisors_at_random_moments(
    project, on_each_store, concurrency
):
    project.app(
        APP.format(concurrency=concurrency),
        f"lease = 3\n[workers.default]\nprocesses = 2\nconcurrency = {concurrency}",
    )
    project.dispatch(
        f"for at in range(0, {JOBS}, 10):",
        "    (work if at % 20 else awaits).dispatch_many((n,) for n in range(at, at + 10))",
    )
    chance, killed_workers = random.Random(4), 0
    supervisor = project.start()
    for moment in sorted(chance.sample(range(JOBS - 300), 12)):
        project.wait_for_lines("ran", moment)
        victims = chance.choice(["a worker", "a worker", "the supervisor", "all"])
        workers = psutil.Process(supervisor.pid).children()
        if victims != "a worker":
            supervisor.kill()
        for worker in {"a worker": workers[:1], "the supervisor": [], "all": workers}[victims]:
            os.kill(worker.pid, signal.SIGKILL)
            killed_workers += 1
        if victims != "a worker":
            supervisor = project.start()
    until(lambda: [(q["ready"], q["running"]) for q in project.json("queues")] == [(0, 0)], 60)
    runs = Counter(map(int, project.lines("ran")))
    assert sorted(runs) == list(range(JOBS))
    assert runs.total() - JOBS <= killed_workers * concurrency
    assert killed_workers and project.json("failed", "list") == []
